"""Writes the scores that stand beside a scorecard, from the committed results.

python benchmarks/publish_references.py
"""

import json
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

from marl_nonstationary_envs import SCRIPTS
from marl_nonstationary_envs.scoring.leaderboards import published_leaderboards
from meta_bench.report.grouping import find_runs, group_runs

ROOT = Path(__file__).resolve().parents[1]
RESULTS = ROOT / "benchmarks/results"
SHIPPED = ROOT / "benchmarks/meta_bench/scorecard/references.json"
_FROM_SCORECARDS = ("frozen", "long_run", "rivals", "itself", "exploiter")

Entry = tuple[str, str, str, float]
"""A game, a row, a name and its reward per step."""


def _of_leaderboards() -> Iterator[Entry]:
    for game, board in published_leaderboards().items():
        for row in board.rows:
            for name, auc in zip(("seen", "unseen", "arena"), row.scores, strict=True):
                if auc is not None:
                    yield game, name, row.method, auc.mean / board.league["chain_length"]


def _of_neural_learners() -> Iterator[Entry]:
    for condition in group_runs(find_runs(sorted(RESULTS.glob("neural_*")))):
        for method in condition.methods:
            score = method.mean("test", "auc") / condition.task["chain_length"]
            yield condition.first["env"], "neural", method.name, float(score)


def _of_scorecards() -> Iterator[Entry]:
    for file in sorted(RESULTS.glob("scorecards/*/scorecard.json")):
        stored = json.loads(file.read_text("utf-8"))
        for row in stored["rows"].keys() & _FROM_SCORECARDS:
            yield stored["identity"]["game"], row, file.parent.name, stored["rows"][row]["score"]


def references_json() -> str:
    """The file's text: the best script and the best other agent in each row of each game."""
    games: dict = defaultdict(lambda: defaultdict(dict))
    entries = [*_of_leaderboards(), *_of_neural_learners(), *_of_scorecards()]
    for game, row, title, score in sorted(entries, key=lambda entry: entry[3]):
        name = title.partition(" (")[0]
        kind = "best_script" if name in SCRIPTS[game] else "best_published"
        games[game][row][kind] = {"name": name, "score": round(score, 3)}
    return json.dumps({"format": 1, "games": games}, indent=1, sort_keys=True) + "\n"


if __name__ == "__main__":
    SHIPPED.write_text(references_json(), "utf-8")
