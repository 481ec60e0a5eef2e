"""Asks of one agent the questions that reviewers ask of every shaper."""

import os
import sys
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from marl_nonstationary_envs import Task, make_task, scripted_agent
from marl_nonstationary_envs.internal import (
    DEFINING_SETTINGS,
    as_agent,
    fingerprint,
    known_name,
    task_fingerprint,
    whole_number,
)
from meta_agents import Workers
from meta_bench.common.machine import playing_workers
from meta_bench.run.folder import RunFolder
from meta_bench.scorecard.card import Scorecard, published_references
from meta_bench.scorecard.folder import ScorecardFolder
from meta_bench.scorecard.rows import PLAYS, Examination, LeftOutError, Scores
from meta_bench.scorecard.scores import Score

__all__ = ["ROWS", "Scorecard", "scorecard"]
ROWS = tuple(PLAYS)
_SIZES = ("episodes_per_update", "horizon", "chain_length")


def scorecard(
    agent: Any,
    game: Any,
    *,
    only: Iterable[str] | str | None = None,
    personas: int | None = None,
    seed: int = 0,
    label: str = "Your agent",
    out: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    one_hot: bool = False,
    progress: bool = True,
    digest: str | None = None,
    **settings: Any,
) -> Scorecard:
    """Score an agent in every row that it and the game can have, on test personas.

    Args:
        agent, game, one_hot, settings: As `evaluate` takes them. The population is that of the
            first four rows. By default it is the game's league, if it has one.
        only: Some of `ROWS`, as a list or with commas between them.
        personas: The most personas to play in a row, as a balanced sample.
        out: A folder for the table and the figure. The same call goes on with what it holds.
        workers: By default there is one for each core.
        digest: What tells this agent from any other in `out`. By default it is a hash of its code
            and data.
    """
    names = only.split(",") if isinstance(only, str) else only or ROWS
    wanted = {known_name(name, ROWS, "row") for name in names}
    if personas is not None:
        personas = whole_number(personas, "personas", 1)
    task = _task_of_learners(game, settings)
    if isinstance(agent, str):
        agent, one_hot = scripted_agent(agent, task), False
    agent, seed, scores = as_agent(agent), whole_number(seed, "seed", 0), Scores()
    with ExitStack() as stack:
        folder = None
        if out is not None:
            stack.enter_context(RunFolder(Path(out)).locked())
            choices = {"seed": seed, "personas": personas, "one_hot": one_hot}
            identity = {"agent": digest or fingerprint(agent), **choices, **_identity(task)}
            folder = ScorecardFolder(Path(out), identity)
            folder.unfinished.mkdir(exist_ok=True)
            scores |= folder.rows
        pool = stack.enter_context(Workers(workers or playing_workers(task)))
        sizes = {name: settings[name] for name in _SIZES if name in settings}
        kept = None if folder is None else folder.unfinished
        exam = Examination(agent, task, sizes, seed, personas, one_hot, pool, kept, progress)
        due = [row for row in ROWS if row in wanted]
        for number, row in enumerate(due, 1):
            if row in scores:
                continue
            if progress:
                print(f"Row {number} of {len(due)}: {row}", file=sys.stderr, flush=True)
            scores |= _played(PLAYS[row], exam, row)
            if folder is not None:
                folder.add({name: x for name, x in scores.items() if isinstance(x, Score)})
        card = Scorecard(
            label,
            task.name,
            task.game.score_name,
            rows={row: x for row in due if isinstance(x := scores[row], Score)},
            left_out={row: x for row in due if isinstance(x := scores[row], str)},
            references=_references(task),
            white_box=hasattr(agent, "inspect"),
        )
        if folder is not None:
            folder.show(card)
    return card


def _task_of_learners(game: Any, settings: Mapping[str, Any]) -> Task:
    if "split" in settings:
        raise ValueError("A scorecard is always on the test personas. Leave the split out.")
    task = make_task(game, **settings)
    is_free = task.population == "standard" and not settings.keys() & {
        "population",
        "peer_rule",
        "peer_lr",
    }
    if is_free and "league" in task.game.population_names:
        task = task.replace(population="league")
    return task.replace(split="test")


def _played(play: Callable[[Examination], Scores], exam: Examination, row: str) -> Scores:
    try:
        return play(exam)
    except LeftOutError as reason:
        return {row: str(reason)}


def _identity(task: Task) -> dict[str, Any]:
    """All of the task that bears on a score."""
    settings = {name: getattr(task, name) for name in (*DEFINING_SETTINGS, "peer_lr")}
    rule = task.peer_rule if isinstance(task.peer_rule, str) else None
    peers = {"population": task.personas.hash, "peer_rule": rule}
    return {"game": task.name, "fingerprint": task_fingerprint(task), **peers, **settings}


def _references(task: Task) -> Mapping[str, Any]:
    """The published scores, if they were measured on this very task."""
    found = published_references().get(task.name, {})
    return found if found and _identity(task) == _identity(_task_of_learners(task.name, {})) else {}
