"""Plumbing that knows nothing of games: checks, files, imports, seeds and workers."""
