"""The published leaderboards, which come with the package, and how a score stands beside them."""

import json
from collections.abc import Mapping, Sequence
from functools import cache
from importlib.resources import files
from typing import Any, NamedTuple

import numpy as np

from marl_nonstationary_envs.games.names import game_name
from marl_nonstationary_envs.scores import DEFINING_SETTINGS, Evaluation
from marl_nonstationary_envs.text_tables import aligned, millions

LEADERBOARDS_FORMAT = 1
_TITLES = (
    "Method",
    "Seen learners",
    "Unseen learners",
    "Arena",
    "Worst AUC",
    "Worst learner",
    "Steps",
    "Core-minutes",
)
_LEGEND = (
    "These are test AUCs. Brackets are 95% intervals over training seeds and personas.\n"
    "A control cannot shape by design, and † reads its peer's parameters."
)


class LeagueRow(NamedTuple):
    """One method's row in a league's table. Whatever is unknown is None.

    Attributes:
        seen, unseen, arena: Mean AUCs as the table shows them, with their intervals.
        worst_auc: The lowest AUC against one learner. It has no interval, which would ignore that
            it was chosen for being low.
        steps, core_minutes: What training one seed cost.
        auc: The mean AUC by which the rows are ranked, which is that on seen learners.
        names: What else the method is called, such as its name for `--algo`.
    """

    method: str
    seen: str | None
    unseen: str | None
    arena: str | None
    worst_auc: float
    worst_learner: str
    steps: float | None
    core_minutes: float | None
    auc: float
    names: Sequence[str] = ()


class Leaderboard(NamedTuple):
    """A game's published rows.

    Attributes:
        league, arena: The `Evaluation.task` of the rows' scores on each, where they have any.
    """

    league: dict[str, Any]
    arena: dict[str, Any] | None
    rows: list[LeagueRow]


@cache
def published_leaderboards() -> dict[str, Leaderboard]:
    """Each game's leaderboard, by the game's name."""
    stored = json.loads(files(__package__).joinpath("leaderboards.json").read_text("utf-8"))
    if stored["format"] != LEADERBOARDS_FORMAT:
        raise ValueError("leaderboards.json is from another release. Install the package again.")
    return {
        game: Leaderboard(board["league"], board["arena"], [LeagueRow(**x) for x in board["rows"]])
        for game, board in stored["games"].items()
    }


def leaderboard_of(game: str) -> Leaderboard:
    if game not in (boards := published_leaderboards()):
        raise ValueError(f"{game} has no leaderboard. These games do: {', '.join(boards)}.")
    return boards[game]


def difference(task: Mapping[str, Any], published: Mapping[str, Any] | None) -> str | None:
    """Why a score on this `Evaluation.task` cannot stand beside the published ones, if so."""
    if published is None:
        return "the published rows have no such score"
    for key in ("game", "population", "split", *DEFINING_SETTINGS, "population_hash"):
        if task.get(key) != published[key]:
            return f"its {key} is {task.get(key)!r}, and theirs is {published[key]!r}"
    return None


def league_table(rows: Sequence[LeagueRow]) -> list[list[str]]:
    """The header and the rows' cells, best first. A column that no row fills is left out."""
    lines = [_TITLES, *(_cells(row) for row in sorted(rows, key=lambda row: -row.auc))]
    columns = [column for column in zip(*lines, strict=True) if any(column[1:])]
    return [list(line) for line in zip(*columns, strict=True)]


def _cells(row: LeagueRow) -> tuple[str, ...]:
    return (
        row.method,
        *(cell or "" for cell in (row.seen, row.unseen, row.arena)),
        f"{row.worst_auc:z.2f}",
        row.worst_learner,
        "" if row.steps is None else millions(row.steps),
        "" if row.core_minutes is None else f"{row.core_minutes:.1f}",
    )


def leaderboard(
    result: Evaluation | str, label: str = "Your agent", arena: Evaluation | None = None
) -> str:
    """A game's published leaderboard as text, with your agent's row in its place.

    A score on another task, population or split than the published rows' raises `ValueError`.

    Args:
        result: What `evaluate(agent, game, population="league")` gave. Or a game's name, for the
            published rows alone.
        label: What the table calls your agent.
        arena: The same agent's result with `population="arena"`, if you have one.
    """
    if not isinstance(result, Evaluation):
        return f"{aligned(league_table(leaderboard_of(game_name(result)).rows))}\n{_LEGEND}"
    board = leaderboard_of(result.task["game"])
    for score, published in ((result, board.league), (arena, board.arena)):
        if score is not None and (reason := difference(score.task, published)):
            raise ValueError(
                f"This score cannot stand beside the published rows: {reason}. Give evaluate the "
                'game\'s name and population="league" or "arena", and no other setting.'
            )
    table = aligned(league_table([*board.rows, _row_of(result, label, arena)]))
    return f"{table}\n{_LEGEND}\n→ marks your row. It is one agent, and has no interval."


def _row_of(result: Evaluation, label: str, arena: Evaluation | None) -> LeagueRow:
    aucs = {learner: score.auc for learner, score in result.by_type.items()}
    seen = float(np.mean([aucs[x] for x in aucs if x not in result.unseen_types]))
    unseen = np.mean([aucs[x] for x in result.unseen_types])
    worst = min(aucs, key=aucs.__getitem__)
    name = f"→ {label}{'†' * result.white_box}{' (not held out)' * (not result.held_out)}"
    cells = f"{seen:z.2f}", f"{unseen:z.2f}", None if arena is None else f"{arena.auc:z.2f}"
    return LeagueRow(name, *cells, aucs[worst], worst, steps=None, core_minutes=None, auc=seen)
