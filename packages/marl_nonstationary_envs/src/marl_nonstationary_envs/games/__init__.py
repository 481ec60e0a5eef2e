"""Batched rules of play, with no learning in them."""
