"""Scores any agent by the benchmark's one protocol."""

import itertools
import os
from collections import Counter
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from marl_nonstationary_envs._support.checks import whole_number
from marl_nonstationary_envs._support.seeding import random_stream
from marl_nonstationary_envs._support.workers import Workers
from marl_nonstationary_envs.agent import Agent, as_agent
from marl_nonstationary_envs.games.own.infos import without_repeats
from marl_nonstationary_envs.populations.sampling import PersonaSample, balanced_sample
from marl_nonstationary_envs.scoring.outcomes import Outcome
from marl_nonstationary_envs.scoring.playing import play_score
from marl_nonstationary_envs.scoring.records import checked_record, whole_tables
from marl_nonstationary_envs.scoring.scored_chains import Contest
from marl_nonstationary_envs.scoring.scores import Evaluation, TypeScore, task_record
from marl_nonstationary_envs.scoring.scripts import scripted_agent
from marl_nonstationary_envs.task import Task, make_task


def evaluate(
    agent: Agent | Callable[[Any], Any] | str,
    name: str | Callable[..., Any] | Task,
    split: str = "test",
    seed: int = 0,
    *,
    chains_per_persona: int | None = None,
    personas: int | None = None,
    record: Iterable[str] | str = (),
    one_hot: bool = False,
    workers: int | Workers | None = None,
    progress: bool | None = None,
    resume: str | os.PathLike[str] | None = None,
    **settings: Any,
) -> Evaluation:
    """Play the agent against every persona of a split.

    Each persona in turn is the first peer; any other peers are drawn from the same split. The first
    chain is played again at the end, and an agent that has carried anything into it is refused.

    Args:
        agent: An `Agent`, a function from one observation to one action, or a script's name.
        name: A game, as `make_task` takes it, or a `Task`.
        split: "train", "val" or "test". Never tune or select on "test".
        seed: Fixes the result, if the agent draws its randomness from the `rng` it is given.
        chains_per_persona: By default 4 in a finite game's small populations, such as "standard",
            and otherwise 1.
        personas: Play only this many, drawn by the seed and balanced over types and starts. The
            scores then estimate those of the whole split.
        record: Any of the tables "steps", "visits" and "policies", for `Evaluation.tables`.
        one_hot: Give the agent its states as one-hot vectors.
        workers: How many processes of one core each to play in, or open `Workers`. They cannot
            change the result.
        progress: Whether to show a bar on standard error. By default one appears after two seconds.
        resume: A file in which to keep finished chains until the last one is. After a failure,
            the same call goes on from there. Give each agent a file of its own. Without one, a
            `TextAgent` keeps its chains for as long as it lives.
        **settings: Fields of `Task`.
    """
    task = make_task(name, split=split, **settings)
    seed = whole_number(seed, "seed", 0)
    if chains_per_persona is None:
        chains_per_persona = task.personas.chains_per_persona or task.game.chains_per_persona
    repeats = range(whole_number(chains_per_persona, "chains_per_persona", 1))
    population = task.personas
    members, some = population.indices(task.split), None
    if personas is not None and whole_number(personas, "personas", 1) < len(members):
        some = balanced_sample(population, task.split, personas, random_stream(seed, "sample"))
    jobs = list(itertools.product(some or members, repeats))
    if isinstance(agent, str):
        agent, one_hot = scripted_agent(agent, task), False
    contest = Contest(as_agent(agent), task, seed, one_hot, checked_record(record, task, len(jobs)))
    overlap = _overlap(contest.agent, task)
    contest.check_seats()
    played = task_record(task.name, vars(task), population.identity(), task.split)
    if some is not None:
        played["personas"] = f"a sample of {len(some)}, from seed {seed}"
    outcomes = play_score(contest, jobs, played, resume, workers, progress)

    scores = np.array([outcome.scores for outcome in outcomes])
    # Against its own copy, neither seat's luck at the other's cost counts.
    own_copy = [persona in population.own_copies for persona, _ in jobs]
    scores[own_copy] = scores[own_copy].mean(axis=2, keepdims=True)
    frequencies = np.array([outcome.frequencies for outcome in outcomes])
    types = np.array([population.types[persona] for persona, _ in jobs])
    groups = {str(label): types == label for label in dict.fromkeys(types)}
    aucs = scores[:, 1:, 0].sum(axis=1)
    peer_aucs = scores[:, 1:, 1:].mean(axis=2).sum(axis=1)
    sample = PersonaSample.of(population, task.split, [x.personas for x in outcomes], some)

    def mean(values: np.ndarray, rows: np.ndarray | None = None) -> Any:
        """The mean over all chains or some `rows`, in which each counts as the sample says."""
        return np.average(values if rows is None else values[rows], 0, sample.counts(rows))

    def score(rows: np.ndarray | None = None) -> TypeScore:
        curve = mean(scores[:, :, 0], rows)
        return TypeScore(float(curve[1:].sum()), curve)

    measure_curves = _measure_curves(outcomes, sample.counts())
    return Evaluation(
        *score(),
        by_type={label: score(rows) for label, rows in groups.items()},
        peer_curve=mean(scores[:, :, 1:].mean(axis=2)),
        action_names=task.game.action_names,
        action_frequencies={
            label: mean(frequencies, rows)
            for label, rows in groups.items()
            if task.game.action_names
        },
        chain_aucs=aucs,
        peer_chain_aucs=peer_aucs,
        peer_aucs={label: float(mean(peer_aucs, rows)) for label, rows in groups.items()},
        population=population.identity(),
        split=task.split,
        held_out=population.splits is not None and not overlap,
        white_box=any(outcome.white_box for outcome in outcomes),
        lookahead_steps=round(np.mean([outcome.lookahead_steps for outcome in outcomes])),
        overlap=overlap,
        persona_aucs={
            label: aucs[rows].reshape(-1, len(repeats)).mean(axis=1)
            for label, rows in groups.items()
        },
        unseen_types=population.unseen_types(task.split),
        measures={key: float(np.nanmean(values)) for key, values in measure_curves.items()},
        measure_curves=measure_curves,
        sample=sample,
        task=played,
        chain_scores=scores,
        tables=whole_tables(contest.record, [x.tables for x in outcomes], types.tolist()),
    )


def _measure_curves(outcomes: list[Outcome], counts: np.ndarray) -> dict[str, np.ndarray]:
    """Each measure's mean over the chains that have it in a batch, or NaN if none does."""
    names = dict.fromkeys(name for x in outcomes for batch in x.measures for name in batch)
    curves = {}
    for name in names:
        values = [[batch.get(name, np.nan) for batch in x.measures] for x in outcomes]
        curves[name] = np.ma.filled(np.ma.average(np.ma.masked_invalid(values), 0, counts), np.nan)
    return without_repeats(curves)


def _overlap(agent: Any, task: Task) -> dict[str, int]:
    """How many of the split's personas the agent has met, or would meet by training here."""
    population = task.personas
    here = population.met_in_training() if population.splits else {}
    if task.split == "val":
        here = {mark: use for mark, use in here.items() if use == "train"}
    met = here | dict(getattr(agent, "met_personas", {}))
    marks = [population.fingerprints[index] for index in population.indices(task.split)]
    return dict(Counter(met[mark] for mark in marks if mark in met))
