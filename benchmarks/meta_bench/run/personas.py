"""Trains a population: checkpoints of independent self-play runs, split by run."""

import dataclasses
import sys
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from marl_nonstationary_envs import Chain, Population, Task, random_stream
from marl_nonstationary_envs.internal import save_population
from marl_nonstationary_envs.white_box import Peer
from meta_agents import Workers
from meta_agents.internal import plain_settings, task_from_settings
from meta_bench.common.overrides import env_changes

CHECKPOINTS = 10
"""The most personas that one run gives, evenly spaced along it."""


def train_personas(
    env: str,
    settings: Mapping[str, Any],
    out: Path,
    runs: int,
    updates: int,
    seed: int,
    workers: int,
) -> str:
    """Write the population to `out`, and return a summary.

    Every seat learns by `env.peer_rule`, here PPO by default. A fifth of the runs, at least one,
    give the test personas, and as many the validation ones.
    """
    if out.suffix != ".npz" or out.exists() or not out.parent.is_dir():
        raise ValueError(f"--out must name a new .npz file in a folder that exists, not {out}.")
    given = {"peer_rule": "ppo"} | env_changes(settings)
    if "population" in given or "split" in given:
        raise ValueError("Personas start untrained. Leave env.population and env.split out.")
    if given["peer_rule"] == "ppo":
        given.setdefault("peer_lr", 0.01)
    task = task_from_settings(env, given).replace(chain_length=1)
    if task.game.is_finite and not task.discrete:
        raise ValueError("Every seat learns a table here. Leave out the option that hides states.")
    rngs = [random_stream(seed, "personas", run) for run in range(runs)]
    teams = [(_untrained_team(task, rng), rng) for rng in rngs]
    saved_after = set(np.linspace(0, updates, min(CHECKPOINTS, updates) + 1).round()[1:])
    personas, scores = [], []
    with Workers(min(workers, runs)) as pool:
        for update in tqdm(range(1, updates + 1), "Self-play", unit="update", file=sys.stderr):
            outcomes = pool.map(partial(_learn, task), teams)
            teams = [team for team, _ in outcomes]
            scores.append(np.mean([score for _, score in outcomes]))
            if update in saved_after:
                personas += [task.game.persona_of([p.parameters for p in t[1:]]) for t, _ in teams]
    held_out = max(1, runs // 5)
    splits = ["train"] * (runs - 2 * held_out) + ["val"] * held_out + ["test"] * held_out
    population = Population(
        personas, ["self_play"] * len(personas), splits * len(saved_after), out.stem
    )
    origin = {"env": task.name, "seed": seed, "runs": runs, "updates": updates}
    save_population(out, population, origin | {"settings": plain_settings(task, given)})
    return (
        f"The peers' {task.game.score_name} went from {scores[0]:.2f} to {scores[-1]:.2f}.\n"
        f'{len(population)} personas, hash {population.hash}. Use them with --population "{out}"'
    )


Team = tuple[list[Peer], np.random.Generator]


def _untrained_team(task: Task, rng: np.random.Generator) -> list[Peer]:
    """A learner for every seat, the first one too."""
    game, seats = task.game, range(task.n_players)
    first, *others = (game.untrained_parameters(seat, rng) for seat in seats)
    peers = [task.peer(game.persona_of(others), seat=seat) for seat in seats[1:]]
    return [
        dataclasses.replace(peers[0].copy(), policy=game.peer_policy(0), parameters=first),
        *peers,
    ]


def _learn(task: Task, team: Team) -> tuple[Team, float]:
    """Play one batch, and update everyone. Return the team, and its peers' mean score."""
    (first, *peers), rng = team
    chain = Chain(task, rng, peers)
    actor = first.actor(task.horizon, task.episodes_per_update, rng)
    own, *others = chain.play(actor)
    first.learn(own)
    score = float(np.mean([task.game.score(x.rewards) for x in others]))
    return ([first, *chain.peers], rng), score
