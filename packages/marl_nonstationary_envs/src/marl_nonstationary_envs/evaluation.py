"""Scores any agent by the benchmark's one protocol."""

import itertools
from collections import Counter
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from marl_nonstationary_envs.agent import Agent, AgentSupply
from marl_nonstationary_envs.agent_peer import NO_PARAMETERS, AgentPersona
from marl_nonstationary_envs.chain import Chain
from marl_nonstationary_envs.checks import whole_number
from marl_nonstationary_envs.populations.sampling import PersonaSample
from marl_nonstationary_envs.progress import progress_bar
from marl_nonstationary_envs.scores import Evaluation, TypeScore, task_record
from marl_nonstationary_envs.scripts import scripted_agent
from marl_nonstationary_envs.seated_agent import SeatedAgent
from marl_nonstationary_envs.seeding import random_stream
from marl_nonstationary_envs.task import Task, make_task
from marl_nonstationary_envs.trajectory import Trajectory
from marl_nonstationary_envs.workers import Workers


def evaluate(
    agent: Agent | Callable[[Any], Any] | str,
    name: str | Callable[..., Any] | Task,
    split: str = "test",
    seed: int = 0,
    *,
    chains_per_persona: int | None = None,
    one_hot: bool = False,
    map_chains: Callable[..., Iterable[Any]] = map,
    workers: int | None = None,
    progress: bool | None = None,
    **settings: Any,
) -> Evaluation:
    """Play the agent against every persona of a split.

    Each persona in turn is the first peer; any other peers are drawn from the same split.

    Args:
        agent: An `Agent`, a function from one observation to one action, or a script's name.
        name: A game, as `make_task` takes it, or a `Task`.
        split: "train", "val" or "test". Never tune or select on "test".
        seed: Fixes the result, if the agent draws its randomness from the `rng` it is given.
        chains_per_persona: By default 4 in a finite game's small populations, such as "standard",
            and otherwise 1.
        one_hot: Give the agent its states as one-hot vectors.
        map_chains: A stand-in for `map`, such as a pool's. It cannot change the result.
        workers: How many processes of one core each to play in. They cannot change it either. They
            are spawned, so a script needs the usual `if __name__ == "__main__":`.
        progress: Whether to show a bar on standard error. By default one appears after two seconds.
        **settings: Fields of `Task`.
    """
    task = make_task(name, split=split, **settings)
    seed = whole_number(seed, "seed", 0)
    if chains_per_persona is None:
        chains_per_persona = task.personas.chains_per_persona or task.game.chains_per_persona
    repeats = range(whole_number(chains_per_persona, "chains_per_persona", 1))
    population = task.personas
    jobs = list(itertools.product(population.indices(task.split), repeats))
    if isinstance(agent, str):
        agent, one_hot = scripted_agent(agent, task), False
    supply = AgentSupply(agent)
    check_seat(supply.agent, task, one_hot)
    overlap = _overlap(supply.agent, task)
    play = partial(_play_chain, supply, task, one_hot, seed)
    outcomes = _play_all(play, jobs, map_chains, workers, progress)

    scores = np.array([outcome.scores for outcome in outcomes])
    frequencies = np.array([outcome.frequencies for outcome in outcomes])
    types = np.array([population.types[persona] for persona, _ in jobs])
    groups = {str(label): types == label for label in dict.fromkeys(types)}
    aucs = scores[:, 1:, 0].sum(axis=1)
    peer_aucs = scores[:, 1:, 1:].mean(axis=2).sum(axis=1)
    parts = [scores[rows] for rows in groups.values()] if population.types_count_alike else [scores]
    curve = np.mean([_type_score(part).curve for part in parts], axis=0)
    measure_curves = {
        key: np.mean([[batch[key] for batch in outcome.measures] for outcome in outcomes], axis=0)
        for key in outcomes[0].measures[0]
    }
    return Evaluation(
        auc=float(curve[1:].sum()),
        curve=curve,
        by_type={label: _type_score(scores[rows]) for label, rows in groups.items()},
        peer_curve=np.mean([part[:, :, 1:].mean(axis=(0, 2)) for part in parts], axis=0),
        action_names=task.game.action_names,
        action_frequencies={
            label: frequencies[rows].mean(axis=0)
            for label, rows in groups.items()
            if task.game.action_names
        },
        chain_aucs=aucs,
        peer_chain_aucs=peer_aucs,
        peer_aucs={label: float(peer_aucs[rows].mean()) for label, rows in groups.items()},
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
        measures={key: float(values.mean()) for key, values in measure_curves.items()},
        measure_curves=measure_curves,
        sample=PersonaSample.of(population, task.split, [x.personas for x in outcomes]),
        task=task_record(task.name, vars(task), population.identity(), task.split),
    )


class _Outcome(NamedTuple):
    job: tuple[int, int]  # the first peer's persona, and the repeat
    personas: list[int]  # of all the peers
    scores: np.ndarray  # (L + 1, players)
    frequencies: np.ndarray  # (L + 1, players, actions)
    white_box: bool
    lookahead_steps: int
    measures: list[dict[str, float]]  # one for each batch


def check_seat(agent: Any, task: Task, one_hot: bool = False) -> None:
    """Raise `ValueError` if the agent cannot sit down, or the first of a type of agent peers."""
    seated, population = SeatedAgent(agent, task.game, task.sizes, one_hot), task.personas
    if not population.agents:
        return
    if seated.white_box:
        raise ValueError(f"The agent is white-box, as it has inspect(), but {NO_PARAMETERS}.")
    firsts = {population.types[i]: i for i in reversed(population.indices(task.split))}
    for persona in sorted(firsts.values()):
        _chain_against(persona, agent, task, one_hot, np.random.default_rng(0))


def _chain_against(
    persona: int, agent: Any, task: Task, one_hot: bool, rng: np.random.Generator
) -> Chain:
    """A chain with this first peer, which may stand for a copy of the agent."""
    peers = task.draw_peers(rng, first=persona)
    if persona in task.personas.own_copies:
        peers[0] = AgentPersona(agent, task.personas.types[persona], persona, one_hot)
    return Chain(task, rng, peers)


def _play_all(
    play: Callable[[Any], _Outcome],
    jobs: list[tuple[int, int]],
    map_chains: Callable[..., Iterable[Any]],
    workers: int | None,
    progress: bool | None,
) -> list[_Outcome]:
    """Each job's outcome, in the jobs' order."""
    if workers is not None and map_chains is not map:
        raise ValueError("Give workers or map_chains, not both.")
    with ExitStack() as stack:
        if workers is not None:
            count = min(whole_number(workers, "workers", 1), len(jobs))
            map_chains = stack.enter_context(Workers(count)).lazy_map
        played = map_chains(play, jobs)
        if progress or progress is None:
            played = progress_bar(played, "Playing", len(jobs), "chain", at_once=bool(progress))
        outcomes = sorted(played, key=lambda outcome: outcome.job)
    if [outcome.job for outcome in outcomes] != jobs:
        raise ValueError("map_chains must return one result for each of its items, in any order.")
    return outcomes


def _overlap(agent: Any, task: Task) -> dict[str, int]:
    """How many of the split's personas the agent has met, or would meet by training here."""
    population = task.personas
    here = population.met_in_training() if population.splits else {}
    if task.split == "val":
        here = {mark: use for mark, use in here.items() if use == "train"}
    met = here | dict(getattr(agent, "met_personas", {}))
    marks = [population.fingerprints[index] for index in population.indices(task.split)]
    return dict(Counter(met[mark] for mark in marks if mark in met))


def start_chain(
    supply: AgentSupply, task: Task, one_hot: bool, seed: int, persona: int, repeat: int = 0
) -> tuple[SeatedAgent, Chain]:
    """The agent, reset, and the chain that `evaluate` plays against this persona."""
    stream = random_stream(seed, f"{task.split} chain {repeat}", persona)
    rng, agent_rng, copy_rng = stream.spawn(3)
    chain = _chain_against(persona, supply.agent, task, one_hot, rng)
    agent = supply.player(copy_rng)
    if hasattr(agent, "reset"):
        agent.reset(agent_rng)
    return SeatedAgent(agent, task.game, task.sizes, one_hot), chain


def _play_chain(
    supply: AgentSupply, task: Task, one_hot: bool, seed: int, job: tuple[int, int]
) -> _Outcome:
    seated, chain = start_chain(supply, task, one_hot, seed, *job)
    n_actions = len(task.game.action_names)
    scores = np.zeros((task.chain_length + 1, task.n_players))
    shares, measures = np.zeros((*scores.shape, n_actions)), []
    for index, batch in enumerate(seated.play_through(chain)):
        scores[index] = [task.game.score(seat.rewards) for seat in batch]
        measures.append(task.game.measures(batch))
        if n_actions:
            shares[index] = [action_shares(seat, n_actions) for seat in batch]
    if job[0] in task.personas.own_copies:  # Neither seat's luck at the other's cost counts.
        scores[:] = scores.mean(axis=1, keepdims=True)
    simulated = getattr(seated.agent, "lookahead_steps", 0)
    return _Outcome(job, chain.personas, scores, shares, seated.white_box, simulated, measures)


def action_shares(seat: Trajectory, n_actions: int) -> np.ndarray:
    taken = seat.actions.ravel() if seat.acting is None else seat.actions[seat.acting]
    return np.bincount(taken, None, n_actions) / max(len(taken), 1)


def _type_score(scores: np.ndarray) -> TypeScore:
    curve = scores[:, :, 0].mean(axis=0)
    return TypeScore(float(curve[1:].sum()), curve)
