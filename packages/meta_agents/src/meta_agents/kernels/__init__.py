"""Loops that Numba compiles. Import them where they are used, as Numba is slow to load."""
