"""Learners that see exact values and gradients in a repeated matrix game. This imports torch."""

from meta_agents.exact.pairings import RoundRobin, round_robin
from meta_agents.exact.values import Values

__all__ = ["RoundRobin", "Values", "round_robin"]
