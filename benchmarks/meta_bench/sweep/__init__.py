"""Many runs from a study file, on local cores or on Ray."""
