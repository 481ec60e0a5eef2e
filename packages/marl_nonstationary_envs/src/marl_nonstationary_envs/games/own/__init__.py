"""A user's own game: a PettingZoo `ParallelEnv` or a batched `Game`, from its factory."""
