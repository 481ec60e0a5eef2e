"""A user's module, traced into a few kinds of instruction that compiled loops run."""
