"""Picks the peers' step size for a game that names none."""

import warnings
from typing import Any

import numpy as np

from marl_nonstationary_envs._support.fingerprints import digest_of
from marl_nonstationary_envs._support.seeding import random_stream
from marl_nonstationary_envs.chain.chain import Chain
from marl_nonstationary_envs.games.own.probe import beyond_rounding
from marl_nonstationary_envs.peers.network import random_actions
from marl_nonstationary_envs.trajectory import Trajectory

CHANGES = (0.1, 0.25, 0.6)
"""The candidates, as how much a first update changes a peer's log π(a_t), root mean square."""
_TRIAL_LR = 1e-4
_CHAINS, _UPDATES, _BATCH_STEPS = 2, 4, 800
_chosen: dict[tuple, tuple[float, object]] = {}
"""Earlier choices. Each holds its factory, which keeps that object's id from being used again."""


def calibrated(task: Any) -> Any:
    """The `Task` with a step size that suits its rule and personas, if it plays a user's code."""
    personas = task.personas
    if not task.game.runs_users_code or personas.agents or None not in (personas.lrs or [None]):
        return task
    if personas.splits is not None and "train" not in personas.splits:
        raise ValueError(
            "The peers' step size is calibrated on training personas, and this population has "
            "none. Set peer_lr."
        )
    return task.replace(peer_lr=_best_lr(task.replace(split="train", peer_speed=1.0)))


def _trial(task: Any, lr: float, index: int, count: int) -> tuple[list[Any], list[Any], list[Any]]:
    """A short chain beside a random agent: its peers before and after, and their trajectories."""
    rng, agent_rng = random_stream(0, "calibration", index).spawn(2)
    episodes = min(task.episodes_per_update, max(8, _BATCH_STEPS // task.horizon))
    chain = Chain(
        task.replace(peer_lr=lr, episodes_per_update=episodes, chain_length=_UPDATES), rng
    )
    before, space = chain.peers, task.game.action_space()

    def actor(seen: np.ndarray, masks: np.ndarray | None = None) -> np.ndarray:
        return random_actions(space, len(seen), agent_rng, masks)

    played = [chain.play(actor)[1:] for _ in range(count)]
    return before, chain.peers, played


def _best_lr(task: Any) -> float:
    """The candidate with which the peers earn most. Each meets the same personas and luck."""
    changes, batches = zip(*(_first_change(task, index) for index in range(_CHAINS)), strict=True)
    seats = [seat for batch in batches for seat in batch]
    if not ((change := float(np.mean(changes))) and any(map(_has_signal, seats))):
        if task.peer_rule != "frozen":
            warnings.warn(
                "Random play taught the peers nothing, as happens if rewards are rare, so their "
                "step size could not be calibrated and stays at 1. Set peer_lr.",
                stacklevel=2,
            )
        return 1.0
    steps = [float(f"{min(_TRIAL_LR * wanted / change, 1e6):.2g}") for wanted in CHANGES]
    # The key holds all that these batches showed, so a game that has changed gets a new entry.
    played = digest_of([array for seat in seats for array in seat])
    maker = getattr(task.game.factory.function, "__self__", task.game.factory.function)
    settings = repr((task.game_kwargs, task.peer_rule, task.discount, task.personas.hash))
    key = id(maker), task.game.probe.digest, played, settings, *steps
    if key not in _chosen or not isinstance(task.peer_rule, str):
        _chosen[key] = max(steps, key=lambda lr: _peers_return(task, lr)), maker
    return _chosen[key][0]


def _has_signal(own: Trajectory) -> bool:
    """Whether its episodes' rewards differ. If they do not, its gradient is mere noise."""
    spread = np.ptp(own.rewards, axis=1 if own.rewards.shape[1] > 1 else 0).max()
    return beyond_rounding(spread, np.abs(own.rewards).max())


def _first_change(task: Any, index: int) -> tuple[float, list[Trajectory]]:
    """How much a chain's first update changes its peers' log π(a_t), and their trajectories."""
    before, after, (seen,) = _trial(task, _TRIAL_LR, index, 1)
    shifts = [
        new.score(own).log_probs - old.score(own).log_probs
        for old, new, own in zip(before, after, seen, strict=True)
    ]
    steps = sum(own.rewards.size if own.acting is None else own.acting.sum() for own in seen)
    return float(np.sqrt(np.square(shifts).sum() / max(steps, 1))), seen


def _peers_return(task: Any, lr: float) -> float:
    """The peers' rewards, summed over the last two batches of each chain."""
    chains = [_trial(task, lr, index, _UPDATES + 1)[2] for index in range(_CHAINS)]
    return sum(sum(own.rewards.sum() for batch in x[-2:] for own in batch) for x in chains)
