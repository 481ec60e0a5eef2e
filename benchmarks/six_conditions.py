"""An IPD agent's reward per step under six kinds of peer learning, beside two scripts.

python benchmarks/six_conditions.py league_ipd [--split val]
"""

from typing import Any

import click
import numpy as np

from marl_nonstationary_envs import Population, evaluate, make_task
from meta_agents import load_agent

CONDITIONS: dict[str, dict[str, Any]] = {
    "Standard": {},
    "Step 0.3": {"peer_lr": 0.3},
    "Adam": {"peer_rule": "adam"},
    "Q-learning": {"peer_rule": "q_learning"},
    "Frozen": {"peer_rule": "frozen"},
    "L = 31": {"chain_length": 31},
}
PERSONAS = 200


@click.command(help=__doc__)
@click.argument("source")
@click.option("--split", default="test", help="Of the population `large`.")
def main(source: str, split: str) -> None:
    large = make_task("ipd", population="large").personas
    members = large.indices(split)
    sample = Population(large.personas[members[:: len(members) // PERSONAS]])
    click.echo(
        f"| Agent | {' | '.join(CONDITIONS)} | Mean |\n" + "|---" * (len(CONDITIONS) + 2) + "|"
    )
    agents = {source: load_agent(source)} | {
        name: name for name in ("late_defector", "tit_for_tat")
    }
    for name, agent in agents.items():
        scores = [
            evaluate(agent, "ipd", population=sample, chains_per_persona=1, **settings)
            .curve[1:]
            .mean()
            for settings in CONDITIONS.values()
        ]
        cells = " | ".join(f"{score:z.2f}" for score in (*scores, np.mean(scores)))
        click.echo(f"| `{name}` | {cells} |")


if __name__ == "__main__":
    main()
