"""Plays a whole batch in one compiled loop, against tables or against another compiled actor."""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from marl_nonstationary_envs.white_box import WholeBatch
from meta_agents.kernels.compiling import compiled
from meta_agents.kernels.whole_batches import check_batch, draw_for_peers, settle, show


class Mover(NamedTuple):
    """An actor as compiled code sees it. It can take either seat.

    Attributes:
        move: A `helper` that fills in the K actions of step t: `move(state, t, seen, actions)`.
        state: A tuple of what it reads, and may change. No two moves may share a type of
            state, since Numba tells cached loops apart by their arguments' types.
        n_states, n_actions: The game that it was made for.
        shape: The (H, K) that it was made for.
    """

    move: Callable[[Any, int, np.ndarray, np.ndarray], None]
    state: Any
    n_states: int
    n_actions: int
    shape: tuple[int, ...]


def play_against_tables(own: Mover, batch: WholeBatch) -> None:
    """Fill in a batch whose peers act by its edges and draws."""
    check_batch(batch, own.n_states, own.n_actions, own.shape)
    _loop_with_tables(own.move)(batch, own.state)


def play_duel(own: Mover, rival: Mover, batch: WholeBatch) -> None:
    """Fill in a batch of two players."""
    for mover in (own, rival):
        check_batch(batch, mover.n_states, mover.n_actions, mover.shape)
    _loop_with_rival(own.move, rival.move)(batch, own.state, rival.state)


@cache
def _loop_with_tables(move: Any) -> Any:
    @compiled
    def play(batch: Any, state: Any) -> None:
        for t in range(len(batch.outcomes)):
            show(batch, t)
            move(state, t, batch.observations[0, t], batch.actions[0, t])
            draw_for_peers(batch, t)
            settle(batch, t)

    return play


@cache
def _loop_with_rival(move: Any, rival_move: Any) -> Any:
    @compiled
    def play(batch: Any, state: Any, rival_state: Any) -> None:
        for t in range(len(batch.outcomes)):
            show(batch, t)
            move(state, t, batch.observations[0, t], batch.actions[0, t])
            rival_move(rival_state, t, batch.observations[1, t], batch.actions[1, t])
            settle(batch, t)

    return play
