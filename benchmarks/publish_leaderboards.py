"""Writes the leaderboards that the benchmark package ships, from the committed results.

python benchmarks/publish_leaderboards.py

It also draws each method's score against its steps.
"""

import json
from collections import defaultdict
from pathlib import Path
from typing import Any

from matplotlib.ticker import FuncFormatter

from marl_nonstationary_envs.internal import millions
from marl_nonstationary_envs.scoring.leaderboards import (
    LEADERBOARDS_FORMAT,
    LeagueRow,
    published_leaderboards,
)
from meta_bench.common.figures import legend_below, panels
from meta_bench.common.summary import is_arena
from meta_bench.report.grouping import find_runs, group_runs
from meta_bench.report.leagues import league_rows

ROOT = Path(__file__).resolve().parents[1]
RESULTS = ROOT / "benchmarks/results"
PACKAGE = ROOT / "packages/marl_nonstationary_envs/src/marl_nonstationary_envs"
SHIPPED = PACKAGE / "scoring/leaderboards.json"
FOLDERS = {
    "ipd": ("leaderboard_ipd", "arena/ipd", "sparring_ipd/ipd/diplomat"),
    "rps": ("leaderboard_rps", "arena/rps", "sparring_rps/rps/diplomat"),
    "coin_game": ("leaderboard_coin", "arena/coin_game"),
    "pricing": ("leaderboard_pricing",),
}
"""Where each game's rows of presets come from. The study `arena` has the scripts' arena scores."""
AT_STEPS = {
    "ipd": {10**7: "steps_ipd_10m", 10**8: "steps_ipd_100m"},
    "rps": {10**7: "steps_rps_10m"},
    "coin_game": {10**7: "steps_coin_10m"},
}
KEEP_THEIR_PRESETS = ("ppo", "recurrent_ppo")
"""They are too slow for ten seeds, and their presets play 11 million steps at most."""


def _rows_from(folders: tuple[str, ...]) -> dict[str, Any]:
    conditions = group_runs(find_runs([RESULTS / x for x in folders]))
    leagues = [c for c in conditions if c.first["population"]["name"] == "league"]
    arenas = [c for c in conditions if is_arena(c.first["test"])]
    for alike in (leagues, arenas):
        if any(condition.task != alike[0].task for condition in alike):
            raise ValueError(f"The results in {folders} are not all on one task.")
    rows = [row for league in leagues for row in league_rows(league, conditions)]
    return {"league": leagues[0].task, "arena": arenas[0].task if arenas else None, "rows": rows}


def _with_best(row: LeagueRow, everyone: list[LeagueRow]) -> LeagueRow:
    its_rows = [other for other in everyone if other.names[-1] == row.names[-1]]
    return row._replace(best=max((x.seen.mean, x.steps) for x in its_rows if x.seen and x.steps))


def leaderboard_from(game: str) -> dict[str, Any]:
    board, at_steps = _rows_from(FOLDERS[game]), {}
    for steps, study in AT_STEPS.get(game, {}).items():
        found = _rows_from((study,))
        if found["league"] != board["league"]:
            raise ValueError(f"{study} is not on the task of {game}'s other rows.")
        at_steps[steps] = found["rows"]
    presets = board["rows"]
    everyone = presets + [row for rows in at_steps.values() for row in rows]
    scripts = [row for row in presets if not row.steps]
    controls = [
        row._replace(method=f"{row.method} (preset)")
        for row in presets
        if row.names[-1] in KEEP_THEIR_PRESETS
    ]
    for steps, rows in at_steps.items():
        trained = rows + (controls if steps == min(at_steps) else [])
        shown = [_with_best(row, everyone) for row in trained] + scripts
        at_steps[steps] = [row._asdict() for row in shown]
    return board | {"rows": [row._asdict() for row in presets], "at_steps": at_steps}


def leaderboards_json() -> str:
    """The file's text. Its numbers are rounded, so that every processor writes the same."""
    exact = json.dumps({game: leaderboard_from(game) for game in FOLDERS})
    games = json.loads(exact, parse_float=lambda number: round(float(number), 6))
    return json.dumps({"format": LEADERBOARDS_FORMAT, "games": games}, indent=1) + "\n"


def plot_against_steps(path: Path) -> None:
    """A line for each method that has a row at equal steps, which ends at its preset's row."""
    lines: dict[str, Any] = {}
    with panels(path, len(AT_STEPS), size=(3.8, 4)) as all_axes:
        for axes, game in zip(all_axes, AT_STEPS, strict=True):
            board, points = published_leaderboards()[game], defaultdict(list)
            for row in (x for rows in (*board.at_steps.values(), board.rows) for x in rows):
                if row.seen and row.steps and (row not in board.rows or row.method in points):
                    points[row.method].append((row.steps, row.seen.mean, row.seen.margin))
            for name in (x for x in points if "(preset)" not in x):
                steps, means, margins = zip(*sorted(points[name]), strict=True)
                number = [*lines, name].index(name)
                style = f"C{number}o-" if number < 10 else "ks-"
                lines[name] = axes.errorbar(steps, means, margins, fmt=style, capsize=2, ms=4)
            script = max(x.seen.mean for x in board.rows if x.seen and not x.steps)
            level = axes.axhline(script, color="black", linestyle="--", linewidth=1)
            axes.set(xscale="log", title=game, xlabel="training steps")
            axes.xaxis.set_major_formatter(FuncFormatter(lambda steps, _: millions(steps)))
        all_axes[0].set_ylabel("test AUC on seen learners")
        names = [name.rpartition(":")[2] for name in lines]
        legend_below(all_axes[0], [*lines.values(), level], [*names, "the best script"])


if __name__ == "__main__":
    SHIPPED.write_text(leaderboards_json(), "utf-8")
    plot_against_steps(RESULTS / "score_against_steps.png")
