"""Plays whole batches in compiled code. Only `batch` and `actors` load without Numba."""
