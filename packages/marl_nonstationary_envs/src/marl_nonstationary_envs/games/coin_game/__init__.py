"""The Coin Game: its board, its scripts and its populations."""
