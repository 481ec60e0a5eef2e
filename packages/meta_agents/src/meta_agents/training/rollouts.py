"""Plays an agent through a training chain, as `evaluate` would."""

from typing import Any

import numpy as np

from marl_nonstationary_envs import Chain, Trajectory
from marl_nonstationary_envs.internal import SeatedAgent


def play_chain(
    agent: Any, chain: Chain, rng: np.random.Generator
) -> tuple[list[Trajectory], list[float]]:
    """Reset the agent and play the chain. Return its L + 1 batches, and its scores in 1..L."""
    agent.reset(rng)
    game = chain.task.game
    batches = [own for own, *_ in SeatedAgent(agent, game, chain.sizes).play_through(chain)]
    return batches, [game.score(own.rewards) for own in batches[1:]]
