"""Ranks candidate sizes of `small_league`, on IPD's validation personas alone.

    python benchmarks/choose_small_league.py

Each candidate keeps a whole test within 50,000 decisions. It is scored by the Spearman correlation
of its ranking with that of the full league's validation, for the agents of IPD's leaderboard.
"""

from pathlib import Path

from scipy import stats

from marl_nonstationary_envs import SCRIPTS, evaluate, make_task
from meta_agents import load_agent
from meta_agents.algorithms.ready_made import LEAGUE_AGENTS
from meta_bench.report.grouping import find_runs

RUNS = Path(__file__).parent / "results/leaderboard_ipd/ipd"
SEEN_TYPES = 6
CANDIDATES = [(18, 2, 19), (12, 2, 28), (12, 1, 57), (6, 4, 28), (6, 2, 57)]
"""The personas of each type, K and H."""


def full_validation(algo: str) -> float:
    """That of the shipped agent, which is its method's best."""
    runs = find_runs(sorted(RUNS.glob(f"{algo}/seed?/results.json")))
    return max(run.results["val"]["auc"] for run in runs)


def main() -> None:
    agents = {algo: load_agent(name) for name, algo in LEAGUE_AGENTS.items()}
    agents |= {name: name for name in SCRIPTS["ipd"]}
    full = list(map(full_validation, agents))
    for each, episodes, horizon in CANDIDATES:
        task = make_task("ipd", population="league", episodes_per_update=episodes, horizon=horizon)
        small = [
            evaluate(agent, task, "val", personas=SEEN_TYPES * each, progress=False).auc
            for agent in agents.values()
        ]
        correlation = stats.spearmanr(full, small).statistic
        print(f"{each} of each type, K={episodes}, H={horizon}: {correlation:.3f}")


if __name__ == "__main__":
    main()
