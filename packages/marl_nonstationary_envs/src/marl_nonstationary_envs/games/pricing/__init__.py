"""The pricing game, and its Q-learner."""
