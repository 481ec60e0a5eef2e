"""The agent's policies. Each is a torch module by definition, and works on a flat vector."""
