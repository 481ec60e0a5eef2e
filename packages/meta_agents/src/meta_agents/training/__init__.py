"""The loop, the outer step and the workers that every algorithm shares."""
