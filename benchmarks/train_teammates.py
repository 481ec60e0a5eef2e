"""Trains HalfCheetah's teammates: pairs of legs that learn with PPO to run.

    python benchmarks/train_teammates.py OUT_DIR [--league]

It writes the front legs' checkpoints (`teammates.npz` or `league_teammates.npz`, the files that the
benchmark ships), each pair's return at every iteration (`.json`) and their plot. The physics is
chaotic, so another processor or library version gives like teammates, not the same ones.
"""

import json
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import click
import numpy as np

from marl_nonstationary_envs import Chain, Task, Trajectory, make_task, random_stream
from marl_nonstationary_envs._support.one_core import one_core
from marl_nonstationary_envs.games.cheetah.simulation import CONTROL_COST
from marl_nonstationary_envs.peers.adam import Adam
from marl_nonstationary_envs.peers.gaussian_lstm import GaussianLstmPolicy
from marl_nonstationary_envs.populations.teammates import (
    ITERATIONS,
    LEAGUE_ITERATIONS,
    LEAGUE_RUNS,
    TEAMMATES_FORMAT,
)
from meta_agents.gradients.advantages import Returns, gae
from meta_bench.common.figures import panels

EPOCHS = 2
CLIP = 0.2
GAE_LAMBDA = 0.95
LEVEL_PITCH = 0.3  # radians
POLICY = GaussianLstmPolicy()


class Recipe(NamedTuple):
    """How a population's pairs are trained, and which of their checkpoints are kept."""

    name: str
    directions: tuple[str, ...]
    episodes: int
    lr: float
    kept: tuple[int, ...]
    tilt_cost: float = 0.0


# Its step is slow, so that skill grows over all 500 iterations as it does in the paper.
STANDARD = Recipe("teammates", ("left",), 32, 3.5e-4, ITERATIONS)
# With no cost on tilting, a pair that is sent to the right learns to crawl there on its back.
LEAGUE = Recipe(
    "league_teammates", tuple(way for _, way in LEAGUE_RUNS), 16, 1.5e-3, LEAGUE_ITERATIONS, 2.0
)


def play(
    task: Task, legs: list[np.ndarray], direction: str, rng: np.random.Generator
) -> list[Trajectory]:
    """One batch. To the left, the reward is −speed − cost in place of speed − cost."""
    chain = Chain(task, rng, peers=[])
    episodes, costs = task.episodes_per_update, []
    actors = [POLICY.actor(leg, task.horizon, episodes, rng) for leg in legs]
    observations = chain.begin(episodes)
    for _ in range(task.horizon):
        step = chain.step([act(seen) for act, seen in zip(actors, observations, strict=True)])
        observations = step.observations
        costs.append(CONTROL_COST * np.square(step.actions).sum(axis=(0, 2)))
    if direction == "right":
        return list(chain.last_batch)
    return [seat._replace(rewards=-seat.rewards - 2 * np.array(costs)) for seat in chain.last_batch]


def ppo_update(
    leg: np.ndarray, adam: Adam, trajectory: Trajectory, discount: float, lr: float
) -> np.ndarray:
    """A few steps up PPO's clipped objective, whose gradient is mean ρ A ∇log π where unclipped."""
    returns = Returns.of(trajectory, discount, 1.0)
    advantages = gae(returns.rewards, returns.baseline, discount, GAE_LAMBDA)
    advantages = (advantages - advantages.mean()) / advantages.std()
    for epoch in range(EPOCHS):
        score = POLICY.score(leg, trajectory)
        if epoch == 0:
            old_log_probs = score.log_probs
        ratios = np.exp(score.log_probs - old_log_probs)
        unclipped = np.sign(advantages) * (ratios - 1) < CLIP
        leg = leg + lr * adam.direction(score.gradient(unclipped * ratios * advantages))
    return leg


def train_pair(
    recipe: Recipe, direction: str, rng: np.random.Generator
) -> Iterator[tuple[np.ndarray, float]]:
    """The front leg and the pair's return, at iterations 0, 1, 2 and so on."""
    task = make_task("half_cheetah", episodes_per_update=recipe.episodes)
    legs, adams = [POLICY.initial_parameters(rng) for _ in range(2)], [Adam(), Adam()]
    while True:
        # The front leg plays as it is stored, so each return is that of a shipped persona.
        stored = legs[1].astype(np.float16)
        batch = play(task, [legs[0], stored.astype(np.float64)], direction, rng)
        yield stored, round(task.game.score(batch[0].rewards), 1)
        tilts = np.clip(np.abs(batch[0].observations[..., 1]) - LEVEL_PITCH, 0, 1)
        batch = [seat._replace(rewards=seat.rewards - recipe.tilt_cost * tilts) for seat in batch]
        legs = [ppo_update(legs[i], adams[i], batch[i], task.discount, recipe.lr) for i in range(2)]


def plot_returns(recipe: Recipe, returns: list[list[float]], path: Path) -> None:
    with panels(path, 1, size=(7, 3.2)) as (axes,):
        if recipe is STANDARD:
            axes.plot(returns[0], color="black", linewidth=1)
            axes.axvspan(1, 300, alpha=0.15, color="C0", label="train and val personas")
            axes.axvspan(475, 500, alpha=0.3, color="C1", label="test personas")
        else:
            for run, (split, direction) in enumerate(LEAGUE_RUNS):
                axes.plot(
                    returns[run],
                    "--" if direction == "left" else "-",
                    color={"train": "C0", "val": "C2", "test": "C1"}[split],
                    linewidth=1,
                    label=f"{split}, {direction}" * (LEAGUE_RUNS.index((split, direction)) == run),
                )
        ways = " or ".join(dict.fromkeys(recipe.directions))
        axes.set(xlabel="training iteration", ylabel=f"episode return, running {ways}")
        axes.legend(loc="upper left")


@click.command(help=__doc__)
@click.argument("out", type=click.Path(file_okay=False, path_type=Path))
@click.option("--league", is_flag=True, help="Train the league's twelve pairs.")
@click.option("--iterations", type=click.IntRange(1), help="[default: up to the last one kept]")
def main(out: Path, league: bool, iterations: int | None) -> None:
    out.mkdir(parents=True, exist_ok=True)
    recipe = LEAGUE if league else STANDARD
    length = 1 + (iterations or recipe.kept[-1])
    kept, returns = [], []
    with one_core():
        for run, direction in enumerate(recipe.directions):
            rng = random_stream(run, recipe.name)
            history = list(islice(train_pair(recipe, direction, rng), length))
            kept += [history[index][0] for index in recipe.kept if index < length]
            returns.append([score for _, score in history])
            click.echo(f"run {run}, to the {direction}: return {returns[-1][-1]}")
    path = out / recipe.name
    np.savez_compressed(path, format=TEAMMATES_FORMAT, parameters=np.array(kept))
    record = {"format": 1, "returns": returns if league else returns[0]}
    path.with_suffix(".json").write_text(json.dumps(record) + "\n")
    plot_returns(recipe, returns, path.with_suffix(".png"))


if __name__ == "__main__":
    main()
