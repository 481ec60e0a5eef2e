"""What runs, sweeps and reports share."""
