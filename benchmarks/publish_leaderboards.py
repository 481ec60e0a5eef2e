"""Writes the leaderboards that the benchmark package ships, from the committed results.

python benchmarks/publish_leaderboards.py
"""

import json
from pathlib import Path
from typing import Any

from marl_nonstationary_envs.scoring.leaderboards import LEADERBOARDS_FORMAT
from meta_bench.common.summary import is_arena
from meta_bench.report.grouping import find_runs, group_runs
from meta_bench.report.leagues import league_rows

ROOT = Path(__file__).resolve().parents[1]
PACKAGE = ROOT / "packages/marl_nonstationary_envs/src/marl_nonstationary_envs"
SHIPPED = PACKAGE / "scoring/leaderboards.json"
FOLDERS = {
    "ipd": ("leaderboard_ipd", "arena/ipd", "sparring_ipd/ipd/diplomat"),
    "rps": ("leaderboard_rps", "arena/rps", "sparring_rps/rps/diplomat"),
    "coin_game": ("leaderboard_coin", "arena/coin_game"),
    "pricing": ("leaderboard_pricing",),
}
"""Where each game's rows come from. The study `arena` has the scripts' arena scores."""


def leaderboard_from(folders: tuple[str, ...]) -> dict[str, Any]:
    conditions = group_runs(find_runs([ROOT / "benchmarks/results" / x for x in folders]))
    leagues = [c for c in conditions if c.first["population"]["name"] == "league"]
    arenas = [c for c in conditions if is_arena(c.first["test"])]
    for alike in (leagues, arenas):
        if any(condition.task != alike[0].task for condition in alike):
            raise ValueError(f"The results in {folders} are not all on one task.")
    rows = [row._asdict() for league in leagues for row in league_rows(league, conditions)]
    return {"league": leagues[0].task, "arena": arenas[0].task if arenas else None, "rows": rows}


def leaderboards_json() -> str:
    """The file's text. Its numbers are rounded, so that every processor writes the same."""
    exact = json.dumps({game: leaderboard_from(folders) for game, folders in FOLDERS.items()})
    games = json.loads(exact, parse_float=lambda number: round(float(number), 6))
    return json.dumps({"format": LEADERBOARDS_FORMAT, "games": games}, indent=1) + "\n"


if __name__ == "__main__":
    SHIPPED.write_text(leaderboards_json(), "utf-8")
