"""From a played chain to its gradient: the definition, the fast recursion and their weights."""
