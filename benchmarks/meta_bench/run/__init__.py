"""One run: its folder, its training, and scoring its agent again."""
