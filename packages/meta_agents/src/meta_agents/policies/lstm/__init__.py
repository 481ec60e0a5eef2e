"""The built-in LSTM, compiled with Numba."""
