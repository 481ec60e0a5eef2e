"""How far each learner gets towards its best response to always-cooperate in an IPD chain.

    python benchmarks/calibrate_league.py [--scan RULE]

0 is no progress and 1 is all the way. Only a script and the standard training personas play.
"""

import click
import numpy as np

from marl_nonstationary_envs import Chain, make_task, random_stream
from marl_nonstationary_envs.populations.league import LEARNERS

STEPS = (0.01, 0.015, 0.02, 0.03, 0.05, 0.07, 0.1, 0.15, 0.2, 0.3, 0.5, 0.7, 1, 1.5, 2, 3, 5)


def progress(rule: str, lr: float, personas: int = 40) -> float:
    """The median over personas of the share of their cooperation that seven updates remove."""
    task, shares = make_task("ipd", peer_rule=rule, peer_lr=lr), []
    train = task.personas.indices("train")
    for persona in train[:: len(train) // personas]:
        rng = random_stream(0, "calibration", persona)
        chain = Chain(task, rng, task.draw_peers(rng, first=persona))
        first, *_, last = (
            1 - chain.play(np.zeros_like)[1].actions.mean() for _ in range(task.chain_length + 1)
        )
        shares.append(1 - last / first)
    return float(np.median(shares))


@click.command(help=__doc__)
@click.option("--scan", multiple=True, metavar="RULE", help="Try a ladder of steps for this rule.")
def main(scan: tuple[str, ...]) -> None:
    for rule in scan:
        steps = [lr for lr in STEPS if lr <= 1 or rule not in ("q_learning", "model_based")]
        click.echo(f"{rule}: " + ", ".join(f"{lr:g}: {progress(rule, lr, 20):.2f}" for lr in steps))
    for label, (rule, (low, high), _) in ({} if scan else LEARNERS).items():
        shares = [f"{lr:.3g}: {progress(rule, lr):.2f}" for lr in (low, (low * high) ** 0.5, high)]
        click.echo(f"{label:<18}{'   '.join(shares)}")


if __name__ == "__main__":
    main()
