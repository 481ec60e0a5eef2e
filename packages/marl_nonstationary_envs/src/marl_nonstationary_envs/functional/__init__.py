"""Many chains of a finite game as pure functions over arrays, in NumPy, torch or JAX."""
