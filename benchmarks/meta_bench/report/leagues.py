"""A league's rows, and how they stand beside the published leaderboard."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from marl_nonstationary_envs.internal import (
    ARENA_EPISODES,
    DEFINING_SETTINGS,
    LeagueRow,
    difference,
    leaderboard_of,
    millions,
    published_leaderboards,
)
from meta_bench.common.summary import is_arena, learner_groups
from meta_bench.report.cells import core_minutes, mean_auc, training_steps, worst_seed
from meta_bench.report.grouping import same_agents
from meta_bench.report.rows import Condition, Row, made_elsewhere

_FOOTNOTES = {
    "(control)": "A control cannot shape by design.",
    "†": "† reads its peer's parameters at test time.",
    "(preset)": "A row marked as a preset keeps the steps of its preset, and is not tuned here.",
    "one agent": "The interval of one agent leaves out the spread between training seeds.",
}
_Marked = tuple[LeagueRow, list[str]]
"""A row, and those of its marks that have a footnote."""


class Comparison(NamedTuple):
    """A game's published rows with the user's, and why any condition is left out.

    Attributes:
        marks: For each row, by its name, the marks on it that a footnote explains.
        steps: The budget that all its rows share, or 0 if they are those of any budget.
    """

    game: str
    rows: list[LeagueRow]
    left_out: list[str]
    marks: Mapping[str, Sequence[str]]
    steps: int = 0

    @property
    def title(self) -> str:
        at_steps = f" at {millions(self.steps)} steps" if self.steps else ""
        return f"leaderboard of {self.game}{at_steps}"

    @property
    def footnotes(self) -> list[str]:
        shown = {mark for row in self.rows for mark in self.marks[row.method]}
        return [note for mark, note in _FOOTNOTES.items() if mark in shown]


def in_the_arena(method: Row, home: Condition, conditions: Sequence[Condition]) -> Row | None:
    """The row of the same agents in the arena that has the game, split and sizes of `home`.

    If no arena has its K, one with the arena's own K serves. If arenas with different players
    match, none is chosen.
    """
    shared = "game", "split", *DEFINING_SETTINGS
    for episodes in (home.task["episodes_per_update"], ARENA_EPISODES):
        wanted = home.task | {"episodes_per_update": episodes}
        found = [
            (arena.task["population_hash"], other)
            for arena in conditions
            if is_arena(arena.first["test"]) and all(arena.task[x] == wanted[x] for x in shared)
            for other in arena.methods
            if same_agents(method, other)
        ]
        if found:
            is_clear = len({(players, other.name) for players, other in found}) == 1
            return found[0][1] if is_clear else None
    return None


def league_rows(league: Condition, conditions: Sequence[Condition]) -> list[LeagueRow]:
    """A row for each method of a league. Its arena score comes from the other `conditions`."""
    groups, rows = learner_groups(league.first["test"]), []
    for method in league.methods:
        worst = min(league.types, key=lambda label: method.auc_against([label]))
        scores = {name: mean_auc(method, types) for name, types in groups.items()}
        arena = in_the_arena(method, league, conditions)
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
                worst_seed=worst_seed(method, groups.get("seen")),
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
    comparisons = [each for game in published for each in _comparisons(game, conditions)]
    if not any(comparison.rows for comparison in comparisons):
        reasons = [reason for comparison in comparisons for reason in comparison.left_out]
        raise ValueError(
            " ".join(["No result can stand beside the leaderboard.", *reasons[:1]])
            + " Score the agent with `meta-bench eval AGENT --population league --out DIR`."
        )
    return comparisons


def _comparisons(game: str, conditions: Sequence[Condition]) -> list[Comparison]:
    """One for each published budget that a row has, and one for all rows with any other."""
    board, comparable, left_out = leaderboard_of(game), [], []
    for condition in (c for c in conditions if c.first["env"] == game):
        published = board.arena if is_arena(condition.first["test"]) else board.league
        if reason := difference(condition.task, published):
            names = " and ".join(method.name for method in condition.methods)
            left_out.append(f"The results of {names} are left out, because {reason}.")
        else:
            comparable.append(condition)
    yours: dict[int, list[_Marked]] = defaultdict(list)
    for league in (c for c in comparable if not is_arena(c.first["test"])):
        for row, method in zip(league_rows(league, comparable), league.methods, strict=True):
            steps = method.first["config"]["train"]["steps"]
            yours[steps if steps in board.at_steps else 0].append(_yours(row, method))
    comparisons = []
    for steps in sorted(yours):
        marked = [*map(_published, board.rows_at(steps)), *yours[steps]]
        marks = {row.method: its_marks for row, its_marks in marked}
        comparisons.append(Comparison(game, [row for row, _ in marked], [], marks, steps))
    first, *others = comparisons or [Comparison(game, [], [], {})]
    return [first._replace(left_out=left_out), *others]


def _published(row: LeagueRow) -> _Marked:
    return row, [mark for mark in _FOOTNOTES if mark in row.method]


def _yours(row: LeagueRow, method: Row) -> _Marked:
    """A user's row as it is named among the published ones, and its marks."""
    remarks, marks = ["yours"], ["†"] if method.white_box else []
    if method.is_control:
        marks.append("(control)")
    if made_elsewhere(method.first) and len(method.seeds) == 1:
        remarks.append("one agent")
        marks.append("one agent")
    if not method.held_out:
        remarks.append("not held out")
    return row._replace(method=f"{row.method} ({', '.join(remarks)})"), marks
