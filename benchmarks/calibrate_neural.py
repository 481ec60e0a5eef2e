"""How far each neural learner gets towards its best response to a script, in one chain.

    python benchmarks/calibrate_neural.py [--env coin_game] [--scan]

0 is no progress and 1 is all the way. Only scripts and training personas play. A type's step sizes
start at the lowest rung of the ladder that takes the median persona far enough against every
script, which is 0.9 of the way in IPD and half of it in the harder Coin Game. They end at ten times
that, or at the last rung before one that falls short.
"""

import dataclasses

import click
import numpy as np

from marl_nonstationary_envs import Chain, Task, make_task, random_stream, scripted_agent
from marl_nonstationary_envs.peers.rules import PEER_RULES
from marl_nonstationary_envs.white_box import Peer
from meta_agents.policies.table import TableActor
from meta_agents.rules.registry import quick_copy

LADDER = [round(rung * 10.0**power, 6) for power in range(-4, 1) for rung in (1, 2, 3, 5)]
BEST_RESPONSES = {
    "ipd": {"always_cooperate": "always_defect", "tit_for_tat": "always_cooperate"},
    "coin_game": {"always_cooperate": "always_defect"},
}
ENOUGH = {"ipd": 0.9, "coin_game": 0.5}
PERSONAS, LAST_BATCHES = 8, 4


def progress(task: Task, label: str, lr: float, script: str) -> float:
    """The median share of the way that a type's updates take it, at this step size."""
    response = scripted_agent(BEST_RESPONSES[task.name][script], task).table
    best = _earnings(task, script, task.peer(response, "frozen"), 0).mean()
    network, _, rule = label.partition("_")
    starts = [i for i in task.drawn_personas if task.personas.types[i] == f"{network}_adam"]
    shares = []
    for persona in starts[:PERSONAS]:
        (peer,) = task.draw_peers(np.random.default_rng(0), first=persona)
        peer = dataclasses.replace(peer, rule=PEER_RULES[rule](), lr=lr)
        earned = _earnings(task, script, peer, persona)
        shares.append((earned[-LAST_BATCHES:].mean() - earned[0]) / (best - earned[0]))
    return float(np.median(shares))


def _earnings(task: Task, script: str, peer: Peer, index: int) -> np.ndarray:
    rng = random_stream(0, "calibration", index)
    logits = np.log(scripted_agent(script, task).table + 1e-30)[None]
    chain, phases = Chain(task, rng, [quick_copy(peer)]), np.zeros(task.horizon, np.int64)
    earned = []
    while not chain.done:
        _, own = chain.play(TableActor(logits, phases, task.episodes_per_update, rng))
        earned.append(own.rewards.mean())
    return np.array(earned)


def _row(task: Task, label: str, lr: float) -> tuple[str, float]:
    """A line of the shares against each script, and the least of them."""
    shares = {script: progress(task, label, lr, script) for script in BEST_RESPONSES[task.name]}
    cells = "   ".join(f"{script} {share:5.2f}" for script, share in shares.items())
    return f"{label:<19}{lr:<9g}{cells}", min(shares.values())


@click.command(help=__doc__)
@click.option("--env", default="ipd", type=click.Choice(list(BEST_RESPONSES)))
@click.option("--scan", is_flag=True, help="Climb the ladder, in place of checking the two ends.")
def main(env: str, scan: bool) -> None:
    task = make_task(env, population="neural")
    population = task.personas
    for label in dict.fromkeys(population.types):
        lrs = [task.learner_of(i)[1] for i, x in enumerate(population.types) if x == label]
        lowest = None
        for lr in LADDER if scan else (min(lrs), max(lrs)):
            line, share = _row(task, label, lr)
            click.echo(line)
            lowest = lowest or (lr if share >= ENOUGH[env] else None)
            if scan and lowest and (share < ENOUGH[env] or lr >= 9.99 * lowest):
                break


if __name__ == "__main__":
    main()
