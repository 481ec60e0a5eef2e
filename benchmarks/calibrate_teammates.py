"""How much the teammates of half_cheetah_league gain along a chain, beside a random back leg.

    python benchmarks/calibrate_teammates.py [--split test] [--scan RULE STEP]...

The gain is the return in the last batch less that in the first. With --scan, six training
checkpoints try that rule and step size. No trained agent plays.
"""

import click
import numpy as np

from marl_nonstationary_envs import Population, Task, evaluate, make_task
from meta_agents import Workers
from meta_bench.common.limits import available_cores

GAME = "half_cheetah_league"


class RandomLeg:
    def reset(self, rng: np.random.Generator) -> None:
        self._rng = rng

    def act(self, observations: np.ndarray, step: int) -> np.ndarray:
        return self._rng.uniform(-1, 1, (len(observations), 3))


def trial(rule: str, lr: float) -> Task:
    """One checkpoint of each training run, from early ones to late ones, all with this learner."""
    league = make_task(GAME).personas
    starts = league.personas[league.indices("train")[1:72:14]]
    return make_task(GAME, population=Population(starts), peer_rule=rule, peer_lr=lr)


def line(label: str, curve: np.ndarray) -> str:
    scores = "".join(f"{score:7.0f}" for score in curve)
    return f"{label:<24}{scores}   gain {curve[-1] - curve[0]:.0f}"


@click.command(help=__doc__)
@click.option("--split", default="train", show_default=True)
@click.option("--scan", type=(str, float), multiple=True, metavar="RULE STEP")
def main(split: str, scan: tuple[tuple[str, float], ...]) -> None:
    with Workers(available_cores()) as pool:
        for rule, lr in scan:
            scores = evaluate(RandomLeg(), trial(rule, lr), workers=pool)
            click.echo(line(f"{rule} {lr:g}", scores.curve))
        if not scan:
            scores = evaluate(RandomLeg(), GAME, split, workers=pool)
            for label, (_, curve) in scores.by_type.items():
                click.echo(line(label, curve))
            click.echo(line("all", scores.curve))


if __name__ == "__main__":
    main()
