"""Trains HalfCheetah's teammates: two legs that learn with PPO to run left.

    python benchmarks/train_teammates.py OUT_DIR

It writes the front leg's checkpoints (`teammates.npz`, the file that the benchmark ships), the
pair's return at every iteration (`teammates.json`) and their plot. The physics is chaotic, so
another processor or library version gives like teammates, not the same ones.
"""

import json
from pathlib import Path

import click
import numpy as np

from marl_nonstationary_envs import Chain, Task, Trajectory, make_task, random_stream
from marl_nonstationary_envs.games.cheetah_simulation import CONTROL_COST
from marl_nonstationary_envs.populations.teammates import ITERATIONS, TEAMMATES_FORMAT
from marl_nonstationary_envs.white_box import Adam, GaussianLstmPolicy
from meta_agents.gradients.advantages import Returns, gae
from meta_agents.training.workers import one_core
from meta_bench.common.figures import panels

EPISODES = 32
EPOCHS = 2
LR = 3.5e-4  # slow, so that skill grows over all 500 iterations as it does in the paper
CLIP = 0.2
GAE_LAMBDA = 0.95
POLICY = GaussianLstmPolicy()


def play_leftwards(
    task: Task, legs: list[np.ndarray], rng: np.random.Generator
) -> list[Trajectory]:
    """One batch, with the reward −speed − cost in place of speed − cost."""
    chain = Chain(task, rng, peers=[])
    actors = [POLICY.actor(leg, task.horizon, EPISODES, rng) for leg in legs]
    observations, costs = chain.begin(EPISODES), []
    for _ in range(task.horizon):
        step = chain.step([act(seen) for act, seen in zip(actors, observations, strict=True)])
        observations = step.observations
        costs.append(CONTROL_COST * np.square(step.actions).sum(axis=(0, 2)))
    return [seat._replace(rewards=-seat.rewards - 2 * np.array(costs)) for seat in chain.last_batch]


def ppo_update(leg: np.ndarray, adam: Adam, trajectory: Trajectory, discount: float) -> np.ndarray:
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
        leg = leg + LR * adam.direction(score.gradient(unclipped * ratios * advantages))
    return leg


def plot_returns(returns: list[float], path: Path) -> None:
    with panels(path, 1, size=(7, 3.2)) as (axes,):
        axes.plot(returns, color="black", linewidth=1)
        axes.axvspan(1, 300, alpha=0.15, color="C0", label="train and val personas")
        axes.axvspan(475, 500, alpha=0.3, color="C1", label="test personas")
        axes.set(xlabel="training iteration", ylabel="episode return, running left")
        axes.legend(loc="upper left")


@click.command(help=__doc__)
@click.argument("out", type=click.Path(file_okay=False, path_type=Path))
@click.option("--iterations", type=click.IntRange(1), default=ITERATIONS[-1], show_default=True)
def main(out: Path, iterations: int) -> None:
    out.mkdir(parents=True, exist_ok=True)
    task, rng = (
        make_task("half_cheetah", episodes_per_update=EPISODES),
        random_stream(0, "teammates"),
    )
    legs, adams = [POLICY.initial_parameters(rng) for _ in range(2)], [Adam(), Adam()]
    checkpoints, returns = [], []
    with one_core():
        for iteration in range(iterations + 1):
            # The front leg plays as it is stored, so each return is that of a shipped persona.
            checkpoints.append(legs[1].astype(np.float16))
            batch = play_leftwards(task, [legs[0], checkpoints[-1].astype(np.float64)], rng)
            returns.append(round(task.game.score(batch[0].rewards), 1))
            legs = [ppo_update(legs[i], adams[i], batch[i], task.discount) for i in range(2)]
            if iteration % 25 == 0:
                click.echo(f"iteration {iteration}: return {returns[-1]}")
    kept = np.array([checkpoints[index] for index in ITERATIONS if index <= iterations])
    np.savez_compressed(out / "teammates.npz", format=TEAMMATES_FORMAT, parameters=kept)
    (out / "teammates.json").write_text(json.dumps({"format": 1, "returns": returns}) + "\n")
    plot_returns(returns, out / "teammates.png")


if __name__ == "__main__":
    main()
