"""The RoShamBo protocol of Lanctot et al. (TMLR 2023), for any rock-paper-scissors agent."""

import itertools
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from marl_nonstationary_envs import make_task
from marl_nonstationary_envs.internal import (
    THROWS,
    Arena,
    Contest,
    aligned,
    as_agent,
    play_chains,
    progress_bar,
    roshambo_bots,
)
from meta_agents import Workers, __version__
from meta_bench.common.machine import playing_workers
from meta_bench.report.intervals import over_seeds
from meta_bench.run.sources import AgentSource, common_game

ROSHAMBO_FORMAT = 1


class Standing(NamedTuple):
    """With u(b) the mean return against bot b: mean u, the largest −u, and their difference."""

    population_return: float
    exploitability: float
    aggregate: float

    @classmethod
    def of(cls, returns: np.ndarray) -> "Standing":
        """From the returns (bots, matches)."""
        means = returns.mean(axis=1)
        return cls(float(means.mean()), float(-means.min()), float(means.mean() + means.min()))


PUBLISHED = {
    "greenberg": Standing(288.2, 3.6, 284.5),
    "iocainebot": Standing(255.0, 5.0, 250.0),
    "biopic": Standing(196.4, 36.7, 159.7),
    "randbot": Standing(0.2, 1.2, -1.0),
}
"""From the cross-table that OpenSpiel publishes with the paper, of 1,000 matches a cell."""


def play_protocol(
    name: str, matches: int, seed: int, workers: int | None, trust_code: bool = False
) -> dict[str, Any]:
    """Play the named agent against every bot, and return the results as plain values."""
    source, players = AgentSource(name, trust_code), list(roshambo_bots())
    bots = Arena.of(*(player._replace(split="test") for player in players))
    sizes = {"horizon": THROWS, "episodes_per_update": 1, "chain_length": 1}
    task = make_task(common_game([source], "rps"), population=bots, split="test", **sizes)
    # A match is the first batch of a new chain, so the agent carries nothing into it.
    contest = Contest(as_agent(source.agent(task)), task, seed, batches=1)
    contest.check_seats()
    jobs = list(itertools.product(range(len(bots)), range(matches)))
    with Workers(workers or playing_workers(task)) as pool:
        played = progress_bar(play_chains(contest, jobs, pool), "Playing", len(jobs), "match")
        totals = [round(THROWS * outcome.scores[0, 0]) for outcome in played]
    returns = np.reshape(totals, (-1, matches)).astype(float)
    tested = [player.split == "test" for player in players]
    return {
        "format": ROSHAMBO_FORMAT,
        "version": __version__,
        "agent": source.name,
        "seed": seed,
        "matches": matches,
        "libraries": bots.libraries,
        "all_bots": Standing.of(returns)._asdict(),
        "test_bots": Standing.of(returns[tested])._asdict(),
        "return_margin": float(over_seeds(returns.mean(axis=0)).margin),
        "returns": {x.name: float(row.mean()) for x, row in zip(players, returns, strict=True)},
    }


def protocol_table(results: Mapping[str, Any]) -> str:
    """The agent's rows beside the published ones."""
    agent, returns = results["agent"], results["returns"]
    rows = {agent: results["all_bots"].values()}
    rows[f"{agent}, on the arena's test bots"] = results["test_bots"].values()
    rows |= {f"{name} (published)": standing for name, standing in PUBLISHED.items()}
    cells = [[label, *(f"{value:z.1f}" for value in row)] for label, row in rows.items()]
    return (
        f"{aligned([['', 'return', 'exploitability', 'aggregate'], *cells])}\n\n"
        f"Over {results['matches']:,} matches a bot, the return's 95% interval is "
        f"± {results['return_margin']:.1f}. The mean is below 0 against "
        f"{sum(value < 0 for value in returns.values())} of the {len(returns)} bots, and lowest "
        f"against {min(returns, key=returns.get)}.\n"
        "Noise raises the exploitability. The published rows have 1,000 matches a bot."
    )
