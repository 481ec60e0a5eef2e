"""Plays a batch whose episodes each have a table of their own, or the forecaster."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from marl_nonstationary_envs.internal import RESOLUTION, CompiledActor, Kernel
from marl_nonstationary_envs.kernels.compiling import compiled, helper
from marl_nonstationary_envs.kernels.loops import all_below
from meta_agents.algorithms.diplomat.forecaster import Forecasts, answer, observe


class ExpertTables(NamedTuple):
    """The tables of one batch.

    Attributes:
        edges: (experts, phases, states, actions), each expert's tables as a peer's edges.
        phases, experts: (H,) and (K,), the phase of each step and the expert of each episode.
        draws: (H, K), below `RESOLUTION`.
    """

    edges: np.ndarray
    phases: np.ndarray
    experts: np.ndarray
    draws: np.ndarray


@helper
def _by_tables(tables: Any, t: int, seen: np.ndarray, actions: np.ndarray) -> None:
    edges, phase = tables.edges, tables.phases[t]
    for k in range(len(seen)):
        actions[k] = 0
        for cut in range(edges.shape[3] - 1):
            actions[k] += edges[tables.experts[k], phase, seen[k], cut] <= tables.draws[t, k]


@helper
def _with_forecasts(play: Any, t: int, seen: np.ndarray, actions: np.ndarray) -> None:
    tables, forecasts = play
    _by_tables(tables, t, seen, actions)
    if t > 0:
        observe(forecasts, t, seen)
        for k in range(len(forecasts.joints)):
            actions[k] = answer(forecasts, k, tables.draws[t, k] / RESOLUTION)


@cache
def _callable_from_python(move: Any) -> Any:
    @compiled
    def move_once(state: Any, t: int, seen: np.ndarray, actions: np.ndarray) -> None:
        move(state, t, seen, actions)

    return move_once


class ExpertsActor(CompiledActor):
    """With `forecasts` for n episodes, the forecaster plays the first n from their step 1 on."""

    def __init__(self, tables: ExpertTables, forecasts: Forecasts | None) -> None:
        move = _by_tables if forecasts is None else _with_forecasts
        state = tables if forecasts is None else (tables, forecasts)
        _, _, n_states, n_actions = tables.edges.shape
        self._kernel = Kernel(move, state, n_states, n_actions, tables.draws.shape)
        self._time = 0

    def __call__(self, observations: np.ndarray) -> np.ndarray:
        move, state, n_states, _, (horizon, episodes) = self._kernel
        seen, actions = np.array(observations, np.int64), np.empty(episodes, np.int64)
        fits = seen.shape == (episodes,) and all_below(seen, n_states) and self._time < horizon
        if not fits or (self._time > 0 and not seen.all()):
            raise ValueError("The actor was made for another game, or another size of batch.")
        _callable_from_python(move)(state, self._time, seen, actions)
        self._time += 1
        return actions

    def kernel(self) -> Kernel:
        return self._kernel
