"""Frozen train, validation and test personas."""
