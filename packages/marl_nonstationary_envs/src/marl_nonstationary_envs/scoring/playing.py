"""Plays all the chains of a score: in workers or in step, with a bar, and so that it can resume."""

import os
import sys
from collections.abc import Iterable, Mapping
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

import numpy as np

from marl_nonstationary_envs._support.checks import whole_number
from marl_nonstationary_envs._support.fingerprints import fingerprint
from marl_nonstationary_envs._support.progress import progress_bar
from marl_nonstationary_envs._support.workers import Workers
from marl_nonstationary_envs.agent import FunctionAgent
from marl_nonstationary_envs.scoring.kept_chains import KeptChains
from marl_nonstationary_envs.scoring.outcomes import Outcome
from marl_nonstationary_envs.scoring.scored_chains import Contest, Job, play_chains
from marl_nonstationary_envs.scoring.text_chains import play_text_chains, plays_in_words
from marl_nonstationary_envs.text.agent import TextAgent
from marl_nonstationary_envs.text.replies import too_many_unparsed


def play_score(
    contest: Contest,
    jobs: list[Job],
    task: Mapping[str, Any],
    resume: str | os.PathLike[str] | None,
    workers: int | Workers | None,
    progress: bool | None,
) -> list[Outcome]:
    """The outcome of each job. `task` is the `Evaluation.task`, and the rest are `evaluate`'s."""
    agent, identity = contest.agent, {**task, **_identity(contest, jobs)}
    in_words = plays_in_words(agent)
    if resume is None and in_words:
        resume = agent.scratch_folder / f"{fingerprint(identity)}.npz"
    kept = None if resume is None else KeptChains(Path(resume), identity)
    if kept is not None and not in_words:
        del kept.outcomes[max(len(jobs) - 2, 0) :]  # The check for carried state needs two chains.
    outcomes = [] if kept is None else list(kept.outcomes)
    due = jobs[len(outcomes) :]
    if in_words and progress is not False:
        decisions = len(due) * contest.task.steps_per_chain
        print(f"This needs {decisions:,} decisions, in {len(due):,} chains.", file=sys.stderr)
    with ExitStack() as stack:
        played: Iterable[Outcome]
        if in_words:
            played = play_text_chains(contest, due)
        else:
            if not isinstance(workers, Workers | None):
                count = min(whole_number(workers, "workers", 1), len(due))
                workers = stack.enter_context(Workers(count))
            played = play_chains(contest, due, workers)
        if kept is not None:
            played = stack.enter_context(closing(kept.adding(played)))
        if progress is not False:
            played = progress_bar(played, "Playing", len(due), "chain", at_once=bool(progress))
        outcomes += played
    if isinstance(agent, TextAgent):
        _check_unparsed(outcomes, agent.max_unparsed, kept)
    if kept is not None:
        kept.remove()
    return outcomes


def _identity(contest: Contest, jobs: list[Job]) -> dict[str, Any]:
    """What kept chains must share beyond their task. An agent's content may change as it plays."""
    agent, task = contest.agent, contest.task
    names = [_name(agent.policy if isinstance(agent, FunctionAgent) else agent)]
    if isinstance(agent, TextAgent):
        names += [_name(agent.ask), fingerprint(agent.prompt), f"history {agent.history}"]
    return {
        "agent": ", ".join(names),
        "seed": contest.seed,
        "chains": len(jobs),
        "one_hot": contest.one_hot,
        "record": contest.record,
        "peer_rule": task.peer_rule if isinstance(task.peer_rule, str) else _name(task.peer_rule),
        "peer_lr": task.peer_lr,
        "fingerprint": task.game.fingerprint,
    }


def _name(thing: Any) -> str:
    return getattr(thing, "__name__", type(thing).__name__)


def _check_unparsed(outcomes: list[Outcome], limit: float, kept: KeptChains | None) -> None:
    share = float(np.mean([batch["unparsed"] for x in outcomes for batch in x.measures]))
    if share > limit:
        error = too_many_unparsed(share, limit)
        if kept is not None:
            kept.keep_after(error)
        raise error
