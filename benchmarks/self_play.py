"""Tabular IPD self-play: two LOLA-DiCE learners against two naive ones.

python benchmarks/self_play.py [--lookaheads N]...
"""

import click
import numpy as np

from marl_nonstationary_envs import Chain, exact_values, make_task, random_stream
from marl_nonstationary_envs._support.one_core import one_core
from marl_nonstationary_envs.peers.adam import Adam
from marl_nonstationary_envs.peers.tabular import log_softmax
from meta_agents.algorithms.lola import LolaEstimator
from meta_agents.configuration.settings import UNBIASED
from meta_agents.policies.table import TablePolicy

UPDATES = 200
LR = 0.1
LOOKAHEAD_LR = 0.3


def self_play(lookaheads: int, seed: int) -> float:
    """Train a pair from uniform tables, and return their exact mean reward per step."""
    task, rng = make_task("ipd", peer_lr=LOOKAHEAD_LR), random_stream(seed, "self-play")
    rule = LolaEstimator(TablePolicy(), UNBIASED, lookaheads)
    logits, adam = np.zeros((2, 5, 2)), Adam()
    for _ in range(UPDATES):
        gradients = []
        # The game is symmetric, so each learner can imagine itself in seat 0.
        for own, other in zip(logits, np.exp(log_softmax(logits[::-1])), strict=True):
            peers = [task.peer(other)]
            if lookaheads:
                gradients.append(rule.look_ahead(own, task, peers, rng))
            else:
                _, score, returns = rule.play(own, Chain(task, rng, peers), rng)
                gradients.append(score.gradient(returns.weights()))
        logits = logits + LR * adam.direction(np.array(gradients))
    return float(exact_values("ipd", list(np.exp(log_softmax(logits)))).reward_per_step.mean())


@click.command(help=__doc__)
@click.option("--lookaheads", multiple=True, default=(0, 1, 2, 3), help="0 is the naive learner.")
def main(lookaheads: tuple[int, ...]) -> None:
    with one_core():
        for count in lookaheads:
            scores = [self_play(count, seed) for seed in range(5)]
            each = ", ".join(f"{score:.2f}" for score in scores)
            click.echo(f"{count} look-aheads: mean {np.mean(scores):.2f}; seeds 0-4: {each}")


if __name__ == "__main__":
    main()
