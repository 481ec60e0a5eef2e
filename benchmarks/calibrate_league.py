"""How far each learner gets towards its best response to always-cooperate in one chain.

    python benchmarks/calibrate_league.py [--env coin_game] [--scan RULE]...

0 is no progress and 1 is all the way, which is what always-defect earns. Only these scripts and
the standard training personas play.
"""

import click
import numpy as np

from marl_nonstationary_envs import Chain, Task, make_task, random_stream, scripted_agent
from marl_nonstationary_envs.white_box import Peer

STEPS = (
    *(0.003, 0.005, 0.007, 0.01, 0.015, 0.02, 0.03, 0.05, 0.07, 0.1, 0.15),
    *(0.2, 0.3, 0.5, 0.7, 1, 1.5, 2, 3, 5, 7, 10),
)


def progress(rule: str, lr: float, personas: int = 40, env: str = "ipd") -> float:
    """The median over personas of the share of the way that a chain's updates take them."""
    task, shares = make_task(env, peer_rule=rule, peer_lr=lr), []
    defector = task.peer(scripted_agent("always_defect", task).table, "frozen")
    best = np.mean(_earnings(task, defector, random_stream(0, "best response")))
    train = task.personas.indices("train")
    for persona in train[:: len(train) // personas]:
        peer = task.peer(task.personas.personas[persona])
        first, *_, last = _earnings(task, peer, random_stream(0, "calibration", persona))
        shares.append((last - first) / (best - first))
    return float(np.median(shares))


def _earnings(task: Task, peer: Peer, rng: np.random.Generator) -> list[float]:
    script, chain = scripted_agent("always_cooperate", task), Chain(task, rng, [peer])
    script.reset(rng)
    batches = range(task.chain_length + 1)
    return [chain.play(lambda seen: script.act(seen, 0))[1].rewards.mean() for _ in batches]


@click.command(help=__doc__)
@click.option("--env", default="ipd")
@click.option("--scan", multiple=True, metavar="RULE", help="Climb a ladder of steps with it.")
def main(env: str, scan: tuple[str, ...]) -> None:
    for rule in scan:
        for lr in STEPS:
            click.echo(f"{rule} {lr:g}: {(share := progress(rule, lr, 8, env)):.2f}")
            if share >= 0.95 or (lr == 1 and rule in ("q_learning", "model_based")):
                break
    league = make_task(env, population="league").personas
    for label in () if scan else dict.fromkeys(league.types):
        rules, lrs = zip(
            *(league.learner(i) for i in range(len(league)) if league.types[i] == label),
            strict=True,
        )
        shares = [f"{lr:g}: {progress(rules[0], lr, 20, env):.2f}" for lr in (min(lrs), max(lrs))]
        click.echo(f"{label:<18}{'   '.join(shares)}")


if __name__ == "__main__":
    main()
