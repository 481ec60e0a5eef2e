"""Seats the players of a chain, and plays its batches."""
