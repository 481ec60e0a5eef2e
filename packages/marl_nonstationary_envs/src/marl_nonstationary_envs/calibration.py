"""Picks the peers' step size for a game that names none."""

import warnings
from typing import TYPE_CHECKING

import numpy as np

from marl_nonstationary_envs.chain import Chain
from marl_nonstationary_envs.games.own.game import OwnGame
from marl_nonstationary_envs.peers.network import random_actions
from marl_nonstationary_envs.seeding import random_stream
from marl_nonstationary_envs.trajectory import Trajectory

if TYPE_CHECKING:
    from marl_nonstationary_envs.task import Task

CHANGES = (0.1, 0.25, 0.6)
"""The candidates, as how much a first update changes a peer's log π(a_t), root mean square."""
_TRIAL_LR = 1e-4
_CHAINS, _UPDATES, _BATCH_STEPS = 2, 4, 800


def calibrated(task: "Task") -> "Task":
    """The task with a step size that suits its rule and personas, if it is of a user's game."""
    if not isinstance(game := task.game, OwnGame) or None not in (task.personas.lrs or [None]):
        return task
    if not isinstance(task.peer_rule, str):
        return task.replace(peer_lr=_best_lr(task))
    key = task.peer_rule, task.personas.hash, task.episodes_per_update, task.horizon, task.discount
    if key not in game.calibrations:
        game.calibrations[key] = _best_lr(task)
    return task.replace(peer_lr=game.calibrations[key])


def _best_lr(task: "Task") -> float:
    """The candidate with which training personas earn most in short chains beside a random agent.

    Every candidate meets the same personas and the same random numbers. The result has two digits.
    """
    episodes = min(task.episodes_per_update, max(8, _BATCH_STEPS // task.horizon))
    short = task.replace(split="train", episodes_per_update=episodes, chain_length=_UPDATES)
    trial = short.replace(peer_lr=_TRIAL_LR, peer_speed=1.0)
    changes = [_first_change(trial, index) for index in range(_CHAINS)]
    if not (change := float(np.mean(changes))):
        if task.peer_rule != "frozen":
            warnings.warn(
                "Random play taught the peers nothing, as happens if rewards are rare, so their "
                "step size could not be calibrated and stays at 1. Set peer_lr.",
                stacklevel=2,
            )
        return 1.0
    steps = [float(f"{min(_TRIAL_LR * wanted / change, 1e6):.2g}") for wanted in CHANGES]
    return max(steps, key=lambda lr: _peers_return(trial.replace(peer_lr=lr)))


def _first_change(task: "Task", index: int) -> float:
    chain, rng = _chain(task, index)
    before, (_, *seen) = chain.peers, _play(chain, rng)
    shifts = [
        new.score(own).log_probs - old.score(own).log_probs
        for old, new, own in zip(before, chain.peers, seen, strict=True)
    ]
    steps = sum(own.rewards.size if own.alive is None else own.alive.sum() for own in seen)
    return float(np.sqrt(np.square(shifts).sum() / max(steps, 1)))


def _peers_return(task: "Task") -> float:
    """Summed over the last two batches."""
    total = 0.0
    for index in range(_CHAINS):
        chain, rng = _chain(task, index)
        batches = [_play(chain, rng)[1:] for _ in range(_UPDATES + 1)]
        total += sum(own.rewards.sum() for batch in batches[-2:] for own in batch)
    return total


def _chain(task: "Task", index: int) -> tuple[Chain, np.random.Generator]:
    rng, agent_rng = random_stream(0, "calibration", index).spawn(2)
    return Chain(task, rng), agent_rng


def _play(chain: Chain, rng: np.random.Generator) -> tuple[Trajectory, ...]:
    space = chain.task.game.action_space()
    return chain.play(lambda seen, masks=None: random_actions(space, len(seen), rng, masks))
