"""The agents' policies, whose parameters are flat vectors, and the agents that play them."""
