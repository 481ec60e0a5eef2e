"""Scripted reference agents. A method that cannot beat them has learned nothing new."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from marl_nonstationary_envs.checks import known_name
from marl_nonstationary_envs.populations.matrix import CLASSIC_STRATEGIES
from marl_nonstationary_envs.task import Task
from marl_nonstationary_envs.trajectory import Trajectory


class TableScript:
    """Draws each action from a fixed table of probabilities (states, actions)."""

    def __init__(self, table: np.ndarray) -> None:
        self.table = table

    def reset(self, rng: np.random.Generator) -> None:
        self.rng = rng

    def act(self, observations: np.ndarray, step: int) -> np.ndarray:
        edges = self.table[observations, :-1].cumsum(axis=1)
        return (self.rng.random((len(observations), 1)) >= edges).sum(axis=1)


class LateDefector(TableScript):
    """Opens with D and then copies its peer. From batch 1 on, it always defects from step 60.

    The standard peer weighs step t by γ^t, so it hardly notices what the score counts in full.
    """

    def reset(self, rng: np.random.Generator) -> None:
        super().reset(rng)
        self.first_batch = True

    def act(self, observations: np.ndarray, step: int) -> np.ndarray:
        if self.first_batch or step < 60:
            return super().act(observations, step)
        return np.ones_like(observations)

    def update(self, own: Trajectory, peers: Sequence[Trajectory]) -> None:
        self.first_batch = False


class BeatMostCommon(TableScript):
    """Plays uniformly in batch 0, and then what beats its peers' most common move of the last."""

    def reset(self, rng: np.random.Generator) -> None:
        super().reset(rng)
        self.answer: int | None = None

    def act(self, observations: np.ndarray, step: int) -> np.ndarray:
        if self.answer is None:
            return super().act(observations, step)
        return np.full_like(observations, self.answer)

    def update(self, own: Trajectory, peers: Sequence[Trajectory]) -> None:
        counts = np.bincount(np.ravel([peer.actions for peer in peers]))
        self.answer = (int(counts.argmax()) + 1) % 3


def _memory_one(cooperation: Sequence[float], task: Task, kind: type = TableScript) -> TableScript:
    """From P(C) at the start and after CC, CD, DC and DD. It watches the seat after its own."""
    chances = np.r_[cooperation[0], np.repeat(cooperation[1:], 2 ** (task.n_players - 2))]
    return kind(np.stack([chances, 1 - chances], axis=1))


def _uniform(task: Task, kind: type = TableScript) -> TableScript:
    return kind(np.full((1 + 3**task.n_players, 3), 1 / 3))


_SCRIPTS: dict[str, dict[str, Callable[[Task], Any]]] = {
    "ipd": {
        **{
            name: partial(_memory_one, CLASSIC_STRATEGIES[name])
            for name in ("always_cooperate", "always_defect", "tit_for_tat", "extortioner")
        },
        "late_defector": partial(_memory_one, (0, 1, 0, 1, 0), kind=LateDefector),
    },
    "rps": {"uniform": _uniform, "beat_most_common": partial(_uniform, kind=BeatMostCommon)},
}
SCRIPTS = {game: tuple(scripts) for game, scripts in _SCRIPTS.items()}
"""The names of each game's scripted agents."""


def scripted_agent(name: str, task: Task) -> Any:
    """One of the `SCRIPTS` of the task's game."""
    if (scripts := _SCRIPTS.get(task.name)) is None:
        raise ValueError(f"{task.name} has no scripted agents. These do: {', '.join(SCRIPTS)}.")
    return scripts[known_name(name, scripts, f"{task.name} script")](task)
