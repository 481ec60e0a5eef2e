"""Scores an agent, and compares the score with the published ones."""
