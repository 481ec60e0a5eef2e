"""The published leaderboards, which come with the package, and how a score stands beside them."""

import json
from collections.abc import Mapping, Sequence
from functools import cache
from importlib.resources import files
from typing import Any, NamedTuple

import numpy as np

from marl_nonstationary_envs._support.text_tables import aligned, millions
from marl_nonstationary_envs.games.names import game_name
from marl_nonstationary_envs.scoring.scores import DEFINING_SETTINGS, Evaluation

LEADERBOARDS_FORMAT = 1
SCORE_TITLES = ("Seen learners", "Unseen learners", "Arena")
_TITLES = ("Method", *SCORE_TITLES, "Worst AUC", "Worst learner", "Steps", "Core-minutes")
_LEGEND = (
    "These are test AUCs. Brackets are 95% intervals over training seeds and personas.\n"
    "A control cannot shape by design, and † reads its peer's parameters."
)


class MeanAuc(NamedTuple):
    """A mean AUC, and half the width of its 95% interval if it has one. It prints as a cell."""

    mean: float
    margin: float | None = None
    over_seeds_alone: bool = False

    def __str__(self) -> str:
        mean, margin = self.mean, self.margin
        if margin is None:
            return f"{mean:z.2f}"
        if self.over_seeds_alone:
            return f"{mean:z.2f} ± {margin:.2f}"
        return f"{mean:z.2f} ({mean - margin:z.2f} to {mean + margin:z.2f})"


class LeagueRow(NamedTuple):
    """One method's row in a league's table. Whatever is unknown is None.

    Attributes:
        seen, unseen, arena: The scores on seen learners, on unseen ones and in the arena.
        worst_auc: The lowest AUC against one learner. It has no interval, which would ignore that
            it was chosen for being low.
        steps, core_minutes: What training one seed cost.
        names: What else the method is called, such as its name for `--algo`.
    """

    method: str
    seen: MeanAuc | None
    unseen: MeanAuc | None
    arena: MeanAuc | None
    worst_auc: float
    worst_learner: str
    steps: float | None
    core_minutes: float | None
    names: Sequence[str] = ()

    @property
    def scores(self) -> tuple[MeanAuc | None, ...]:
        """The scores that `SCORE_TITLES` names."""
        return self.seen, self.unseen, self.arena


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
    return {
        game: Leaderboard(board["league"], board["arena"], [*map(_stored_row, board["rows"])])
        for game, board in stored["games"].items()
    }


def _stored_row(stored: dict[str, Any]) -> LeagueRow:
    scores = {key: MeanAuc(*stored[key]) for key in ("seen", "unseen", "arena") if stored[key]}
    return LeagueRow(**stored | scores)


def leaderboard_of(game: str) -> Leaderboard:
    if game not in (boards := published_leaderboards()):
        raise ValueError(f"{game} has no leaderboard. These games do: {', '.join(boards)}.")
    return boards[game]


def difference(task: Mapping[str, Any], published: Mapping[str, Any] | None) -> str | None:
    """Why a score on this `Evaluation.task` cannot stand beside the published ones, if so."""
    if published is None:
        return "the published rows have no such score"
    if "personas" in task:
        return f"the personas are {task['personas']}, but the published rows have them all"
    for key in ("game", "population", "split", *DEFINING_SETTINGS, "population_hash"):
        if task.get(key) != published[key]:
            return f"the {key} is {task.get(key)}, but the published rows have {published[key]}"
    return None


def best_first(rows: Sequence[LeagueRow]) -> list[LeagueRow]:
    """The rows by their score on seen learners, or on unseen ones if a league has no others."""
    return sorted(rows, key=lambda row: -next(filter(None, row.scores)).mean)


def league_table(rows: Sequence[LeagueRow]) -> list[list[str]]:
    """The header and the rows' cells, best first. A column that no row fills is left out."""
    lines = [_TITLES, *map(_cells, best_first(rows))]
    columns = [column for column in zip(*lines, strict=True) if any(column[1:])]
    return [list(line) for line in zip(*columns, strict=True)]


def _cells(row: LeagueRow) -> tuple[str, ...]:
    return (
        row.method,
        *(str(score or "") for score in row.scores),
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
    if result.task["population"] == "arena":
        raise ValueError(
            'A row needs a score on the league. Get one with population="league", and give both: '
            "leaderboard(league_result, arena=arena_result)."
        )
    for name, score, published in (("league", result, board.league), ("arena", arena, board.arena)):
        if score is not None and (reason := difference(score.task, published)):
            advice = f'Give evaluate only the agent, the game\'s name and population="{name}".'
            raise ValueError(
                f"This score cannot stand beside the leaderboard: {reason}. "
                + (advice if published else "Leave arena out.")
            )
    table = aligned(league_table([*board.rows, _row_of(result, label, arena)]))
    return f"{table}\n{_LEGEND}\n→ marks your row. It is one agent, and has no interval."


def _row_of(result: Evaluation, label: str, arena: Evaluation | None) -> LeagueRow:
    aucs = {learner: score.auc for learner, score in result.by_type.items()}
    seen = float(np.mean([aucs[x] for x in aucs if x not in result.unseen_types]))
    unseen = float(np.mean([aucs[x] for x in result.unseen_types]))
    worst = min(aucs, key=aucs.__getitem__)
    name = f"→ {label}{'†' if result.white_box else ''}"
    name += "" if result.held_out else " (not held out)"
    scores = MeanAuc(seen), MeanAuc(unseen), None if arena is None else MeanAuc(arena.auc)
    return LeagueRow(name, *scores, aucs[worst], worst, steps=None, core_minutes=None)
