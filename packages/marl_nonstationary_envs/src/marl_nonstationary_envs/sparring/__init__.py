"""Quick opponents of our own that punish, remember and learn at each step, for training."""
