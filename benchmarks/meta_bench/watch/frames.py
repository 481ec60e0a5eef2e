"""Plays the chain that `evaluate` would, and keeps what an animation shows of each batch."""

import warnings
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from PIL import Image

from marl_nonstationary_envs import Chain, Task, Trajectory
from marl_nonstationary_envs.internal import (
    Contest,
    action_shares,
    acts_as_a_table,
    as_agent,
    progress_bar,
    table_of,
)
from meta_bench.common.errors import describe

MOST_FRAMES = 256
_LARGEST_PICTURE = (640, 400)


class Scene(NamedTuple):
    """One batch.

    Attributes:
        pictures: The first steps of its first episode, if the game can draw them.
        rewards: (players, H), those of that episode.
        scores: (players,), over all episodes.
        policy: The first peer's. A table of probabilities (states, actions), the share of each
            finite action (1, actions), or a continuous action's mean and deviation (2, size).
        from_moves: Whether that policy is known only from its moves, as an agent's or an LSTM's.
        levels: (players,), each seat's mean level, in a game that has an `action_scale`.
    """

    pictures: list[Image.Image]
    rewards: np.ndarray
    scores: np.ndarray
    policy: np.ndarray
    from_moves: bool = False
    levels: np.ndarray | None = None


def with_progress(batches: Iterable[Any], doing: str, total: int) -> Iterable[Any]:
    """The batches, with a bar on standard error if they are many or turn out to be slow."""
    return progress_bar(batches, doing, total, "batch", at_once=total > 100)


def shown_batches(task: Task) -> range:
    """The batches to draw: all of them, or evenly spaced ones that end with the last."""
    stride = task.chain_length // MOST_FRAMES + 1
    return range(task.chain_length % stride, task.chain_length + 1, stride)


def chain_scenes(agent: Any, task: Task, seed: int, persona: int) -> list[Scene]:
    seated, chain = Contest(as_agent(agent), task, seed).start((persona, 0))
    camera, scenes, table = _Camera(chain), [], _peers_table(chain)
    from_moves = task.personas.is_agent(persona) or (task.game.is_finite and table is None)
    batches = seated.play_through(chain, camera.after_step)
    for batch in with_progress(batches, "Playing", task.chain_length + 1):
        rewards = np.array([seat.rewards[:, 0] for seat in batch])
        scores = np.array([task.game.score(seat.rewards) for seat in batch])
        policy = _observed_policy(task, batch[1]) if table is None else table
        levels = _mean_levels(task, batch)
        scenes.append(Scene(camera.next_batch(), rewards, scores, policy, from_moves, levels))
        table = _peers_table(chain)
    return scenes


class _Camera:
    """Takes a picture after each of the first steps of a shown batch's first episode."""

    def __init__(self, chain: Chain) -> None:
        self._chain, self._shown = chain, shown_batches(chain.task)
        self._most = (
            MOST_FRAMES // len(self._shown) if "rgb_array" in chain.game.render_modes else 0
        )
        self._pictures: list[Image.Image] = []
        self.next_batch()

    def next_batch(self) -> list[Image.Image]:
        """Return the pictures of the batch that has just been played."""
        taken, self._pictures = self._pictures, []
        self._running = self._chain.chain_step in self._shown
        return taken

    def after_step(self) -> None:
        if not (self._running and len(self._pictures) < self._most):
            return
        try:
            picture = Image.fromarray(np.asarray(self._chain.render("rgb_array"), np.uint8))
        except Exception as error:  # The chain's scores are worth seeing all the same.
            warnings.warn(
                f"The game gave no picture ({describe(error)}), so its rewards are shown. Have its "
                "render return an array (height, width, 3).",
                stacklevel=1,
            )
            self._most = 0
            return
        picture.thumbnail(_LARGEST_PICTURE)
        self._pictures.append(picture.convert("RGB"))
        self._running = (alive := self._chain.alive) is None or bool(alive[:, 0].any())


def _mean_levels(task: Task, batch: Sequence[Trajectory]) -> np.ndarray | None:
    if (scale := task.game.action_scale) is None:
        return None
    return np.array([scale.values[seat.actions].mean() for seat in batch])


def _peers_table(chain: Chain) -> np.ndarray | None:
    """The first peer's probabilities as they are now, if it acts as a table."""
    peer = None if chain.task.personas.is_agent(chain.personas[0]) else chain.peers[0]
    return chain.game.persona_of([table_of(peer)]) if acts_as_a_table(peer) else None


def _observed_policy(task: Task, seat: Trajectory) -> np.ndarray:
    """What a peer did in a batch. In a finite game, a state that it never saw has no shares."""
    if task.game.is_finite:
        counts = np.zeros(task.game.persona_shape)
        np.add.at(counts, (seat.observations, seat.actions), 1)
        return counts / counts.sum(axis=1, keepdims=True).clip(1)
    if not (space := task.game.action_space(1)).shape:
        return action_shares(seat, int(space.n))[None]  # type: ignore[attr-defined]
    taken = seat.actions[np.ones(seat.rewards.shape, bool) if seat.acting is None else seat.acting]
    taken = taken if len(taken) else np.zeros((1, *space.shape))
    return np.array([taken.mean(axis=0), taken.std(axis=0)])
