"""A league's rows, and how they stand beside the published leaderboard."""

from collections.abc import Sequence
from typing import NamedTuple

from marl_nonstationary_envs.leaderboards import (
    LeagueRow,
    difference,
    leaderboard_of,
    published_leaderboards,
)
from meta_bench.common.summary import is_arena, learner_groups
from meta_bench.report.cells import core_minutes, mean_auc, training_steps
from meta_bench.report.grouping import Condition, Row, made_elsewhere


class Comparison(NamedTuple):
    """A game's published rows with the user's, and why any condition is left out."""

    game: str
    rows: list[LeagueRow]
    left_out: list[str]


def in_the_arena(method: Row, conditions: Sequence[Condition]) -> Row | None:
    """The row of the same agents in their game's arena, on the same split, if there is one."""
    for condition in conditions:
        test, same_game = condition.first["test"], condition.first["env"] == method.first["env"]
        if same_game and is_arena(test) and test["split"] == method.first["test"]["split"]:
            for other in condition.methods:
                if other.origin == method.origin:
                    return other
    return None


def league_rows(league: Condition, conditions: Sequence[Condition]) -> list[LeagueRow]:
    """A row for each method of a league. Its arena score comes from the other `conditions`."""
    groups, rows = learner_groups(league.first["test"]), []
    for method in league.methods:
        worst = min(league.types, key=lambda label: method.auc_against([label]))
        scores = {name: mean_auc(method, types) for name, types in groups.items()}
        arena = in_the_arena(method, conditions)
        rows.append(
            LeagueRow(
                method.league_name + _trained_elsewhere(method, league),
                seen=scores.get("seen"),
                unseen=scores.get("unseen"),
                arena=None if arena is None else mean_auc(arena),
                worst_auc=method.auc_against([worst]),
                worst_learner=worst,
                steps=training_steps(method),
                core_minutes=core_minutes(method),
                names=method.names,
            )
        )
    return rows


def _trained_elsewhere(method: Row, league: Condition) -> str:
    here = league.first["config"]["env"]["population"]
    trained_on = method.first.get("trained_on", {}).get("population", here)
    return "" if trained_on == here else f" (trained on {trained_on})"


def beside_the_leaderboards(conditions: Sequence[Condition]) -> list[Comparison]:
    """Compare each game's league scores. Raise `ValueError` if none is on a published task."""
    if conditions[0].methods[0].seeds_alone:
        raise ValueError(
            "The leaderboard's intervals are over seeds and personas, so yours must be too. "
            "Leave --interval seeds out, and any run that kept no score for each persona."
        )
    games = dict.fromkeys(condition.first["env"] for condition in conditions)
    if not (published := [game for game in games if game in published_leaderboards()]):
        leaderboard_of(next(iter(games)))  # This raises, and names the games that have one.
    comparisons = [_comparison(game, conditions) for game in published]
    if not any(comparison.rows for comparison in comparisons):
        reasons = [reason for comparison in comparisons for reason in comparison.left_out]
        raise ValueError(
            " ".join(["No result can stand beside the leaderboard.", *reasons[:1]])
            + " Score the agent with `meta-bench eval AGENT --population league --out DIR`."
        )
    return comparisons


def _comparison(game: str, conditions: Sequence[Condition]) -> Comparison:
    board, comparable, left_out = leaderboard_of(game), [], []
    for condition in (c for c in conditions if c.first["env"] == game):
        published = board.arena if is_arena(condition.first["test"]) else board.league
        if reason := difference(condition.task, published):
            names = " and ".join(method.name for method in condition.methods)
            left_out.append(f"The results of {names} are left out, because {reason}.")
        else:
            comparable.append(condition)
    yours = [
        row._replace(method=f"{row.method} (yours{_remark(method)})")
        for league in comparable
        if not is_arena(league.first["test"])
        for row, method in zip(league_rows(league, comparable), league.methods, strict=True)
    ]
    return Comparison(game, [*board.rows, *yours] if yours else [], left_out)


def _remark(method: Row) -> str:
    """What a reader must know before comparing the row with the published ones."""
    agents = {run.results["algo"] for run in method.runs}
    remarks = {
        ", one agent": made_elsewhere(method.first) and len(agents) == 1,
        ", not held out": not method.first["test"]["held_out"],
    }
    return "".join(remark for remark, applies in remarks.items() if applies)
