"""2-agent HalfCheetah."""
