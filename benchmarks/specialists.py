"""Trains Tutor on each seen learner of IPD's league alone, and tests it against that learner.

    python benchmarks/specialists.py

It keeps each finished score, so running it again trains only what is missing.
"""

import json
from operator import itemgetter
from pathlib import Path
from typing import Any

from marl_nonstationary_envs import Population, evaluate, make_task
from marl_nonstationary_envs.internal import write_atomically
from meta_agents import train

SCORES = Path(__file__).parent / "results/specialists.json"
SETTINGS = {
    "train.chains": 6800,
    "train.chains_per_step": 16,
    "train.validate_every": 1360,
    "train.lr": 0.01,
}
"""As many outer steps as the league's preset takes, and twice as many chains of this learner."""


def specialists_auc(league: Population, learner: str) -> float:
    kept = [index for index, label in enumerate(league.types) if label == learner]
    labels: Any = league.types, league.splits, league.rules, league.lrs
    types, splits, rules, lrs = map(itemgetter(*kept), labels)
    alone = Population(league.personas[kept], types, splits, learner, rules=rules, lrs=lrs)
    agent = train("tutor", "ipd", settings=SETTINGS | {"env.population": alone})
    return round(evaluate(agent, "ipd", population=alone, chains_per_persona=1).auc, 4)


def main() -> None:
    aucs = json.loads(SCORES.read_text("utf-8"))["aucs"] if SCORES.exists() else {}
    league = make_task("ipd", population="league").personas
    for learner in dict.fromkeys(league.types[index] for index in league.indices("train")):
        if learner not in aucs:
            aucs[learner] = specialists_auc(league, learner)
            write_atomically(SCORES, f"{json.dumps({'format': 1, 'aucs': aucs})}\n".encode())
        print(f"{learner}: {aucs[learner]:.2f}")


if __name__ == "__main__":
    main()
