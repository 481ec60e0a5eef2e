"""Gymnasium and PettingZoo views of a chain."""
