"""Every ordered pair of exact learners, with the training that some of them need first."""

import itertools
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
import torch

from marl_nonstationary_envs import Task, random_stream
from marl_nonstationary_envs.internal import accepts, import_object, known_name, one_core
from meta_agents.exact.m_fos import train_m_fos
from meta_agents.exact.m_maml import train_m_maml
from meta_agents.exact.play import Player, play, random_tables
from meta_agents.exact.rules import RULES, Rule
from meta_agents.exact.values import Values

LEARNERS = (*RULES, "m_maml", "m_fos")
MAX_NUMBERS = 20_000_000
"""The most pairs × states × joint actions."""


class RoundRobin(NamedTuple):
    """The first seat's values, each of shape (agents, opponents, pairs).

    Attributes:
        final: After the last update.
        mean: The mean of those after each update.
    """

    names: list[str]
    final: np.ndarray
    mean: np.ndarray


def round_robin(
    learners: Sequence[str], task: Task, lr: float, updates: int, pairs: int, seed: int
) -> RoundRobin:
    """Play `LEARNERS`, or rules named as `module:object`. Every cell starts from the same draws."""
    names = list(
        dict.fromkeys(x if ":" in x else known_name(x, LEARNERS, "learner") for x in learners)
    )
    rules = RULES | {name: _users_rule(name) for name in names if ":" in name}
    values = Values.of(task)
    if (size := pairs * len(values.view) * len(values.rewards)) > MAX_NUMBERS:
        raise ValueError(f"These pairs need {size:,} numbers, of {MAX_NUMBERS:,}. Lower --pairs.")
    seats = (values,) if values.is_symmetric else (values, values.swapped())
    draws = random_tables(values, pairs, random_stream(seed, "exact starts"))

    @cache
    def player(name: str, seat: int, against: str = "") -> Player:
        """Only M-FOS depends on whom it plays. In a symmetric game, one serves both seats."""
        rng = random_stream(seed, f"{name} against {against}", seat)
        if name == "m_maml":
            return train_m_maml(seats[seat], lr, updates, rng)
        if name == "m_fos":
            opponent = None if against == name else player(against, (seat + 1) % len(seats))
            return train_m_fos(opponent, seats[seat], lr, updates, rng)
        return Player(name, rules[name])

    def seated(name: str, seat: int, against: str) -> Player:
        return player(name, seat, against) if name == "m_fos" else player(name, seat)

    final, mean = np.empty((2, len(names), len(names), pairs))
    with one_core():
        for name, (seat, game) in itertools.product(rules.keys() & set(names), enumerate(seats)):
            player(name, seat).step(draws[0], draws[1], game, lr)  # A bad rule fails at once.
        for (i, agent), (j, opponent) in itertools.product(enumerate(names), repeat=2):
            if values.is_symmetric and j < i:
                continue  # That cell is the other seat of one that has been played.
            both = seated(agent, 0, opponent), seated(opponent, len(seats) - 1, agent)
            total = torch.zeros((2, pairs), dtype=draws.dtype)
            for last in play(*both, values, lr, updates, draws):
                total += last
            if values.is_symmetric:
                final[j, i], mean[j, i] = last[1].numpy(), total[1].numpy() / updates
            final[i, j], mean[i, j] = last[0].numpy(), total[0].numpy() / updates
    return RoundRobin(names, final, mean)


def _users_rule(path: str) -> Rule:
    if not (callable(rule := import_object(path)) and accepts(rule, 4)):
        raise ValueError(
            f"{path} must be a function of (own, other, values, lr) that returns a step."
        )
    return rule
