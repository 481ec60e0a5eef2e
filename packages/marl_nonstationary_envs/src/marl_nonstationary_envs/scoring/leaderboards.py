"""The published leaderboards, which come with the package, and how a score stands beside them."""

import json
from collections.abc import Mapping, Sequence
from functools import cache
from importlib.resources import files
from typing import Any, NamedTuple

import numpy as np

from marl_nonstationary_envs._support.checks import shown
from marl_nonstationary_envs._support.text_tables import aligned, millions
from marl_nonstationary_envs.games.names import game_name
from marl_nonstationary_envs.scoring.scores import DEFINING_SETTINGS, Evaluation

LEADERBOARDS_FORMAT = 2
SCORE_TITLES = ("Seen learners", "Unseen learners", "Arena")
_WORST_TITLES = ("Worst seed", "Worst AUC", "Worst learner")
_TITLES = ("Method", *SCORE_TITLES, *_WORST_TITLES, "Steps", "Core-minutes", "Best at any budget")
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
        worst_seed: The lowest score of one training seed on seen learners.
        best: The method's highest published score on seen learners, and the steps that it took.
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
    worst_seed: float | None = None
    best: tuple[float, float] | None = None

    @property
    def scores(self) -> tuple[MeanAuc | None, ...]:
        """The scores that `SCORE_TITLES` names."""
        return self.seen, self.unseen, self.arena


class Leaderboard(NamedTuple):
    """A game's published rows.

    Attributes:
        league, arena: The `Evaluation.task` of the rows' scores on each, where they have any.
        rows: Those of each method's preset, whose steps differ.
        at_steps: The rows of equal steps, by their budget.
    """

    league: dict[str, Any]
    arena: dict[str, Any] | None
    rows: list[LeagueRow]
    at_steps: dict[int, list[LeagueRow]]

    def rows_at(self, steps: int | None) -> list[LeagueRow]:
        """Those of a published budget, or without one those of the presets."""
        return self.at_steps[steps] if steps else self.rows


@cache
def published_leaderboards() -> dict[str, Leaderboard]:
    """Each game's leaderboard, by the game's name."""
    stored = json.loads(files(__package__).joinpath("leaderboards.json").read_text("utf-8"))
    return {game: _stored_board(board) for game, board in stored["games"].items()}


def _stored_board(stored: dict[str, Any]) -> Leaderboard:
    at_steps = {int(steps): [*map(_stored_row, x)] for steps, x in stored["at_steps"].items()}
    rows = [*map(_stored_row, stored["rows"])]
    return Leaderboard(stored["league"], stored["arena"], rows, at_steps)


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
        "" if row.worst_seed is None else f"{row.worst_seed:z.2f}",
        f"{row.worst_auc:z.2f}",
        row.worst_learner,
        "" if row.steps is None else millions(row.steps),
        "" if row.core_minutes is None else f"{row.core_minutes:.1f}",
        "" if row.best is None else f"{row.best[0]:z.2f} at {millions(row.best[1])}",
    )


def leaderboard(
    result: Evaluation | str,
    label: str = "Your agent",
    arena: Evaluation | None = None,
    steps: int | None = None,
) -> str:
    """A game's published leaderboard as text, with your agent's row in its place.

    A score on another task, population or split than the published rows' raises `ValueError`.

    Args:
        result: What `evaluate(agent, game, population="league")` gave. Or a game's name, for the
            published rows alone.
        label: What the table calls your agent.
        arena: The same agent's result with `population="arena"`, if you have one.
        steps: A published budget, such as 10_000_000, for the rows that trained on as many steps.
            By default the rows are those of each method's preset.
    """
    game = result.task["game"] if isinstance(result, Evaluation) else game_name(result)
    board = leaderboard_of(game)
    if steps is not None and steps not in board.at_steps:
        budgets = " or ".join(f"{budget:_}" for budget in board.at_steps)
        advice = f"Give steps={budgets}, or leave it out." if budgets else "Leave steps out."
        raise ValueError(f"{game} has no published rows at {shown(steps)} steps. {advice}")
    rows = board.rows_at(steps)
    if not isinstance(result, Evaluation):
        return f"{aligned(league_table(rows))}\n{_LEGEND}"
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
    table = aligned(league_table([*rows, _row_of(result, label, arena)]))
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
