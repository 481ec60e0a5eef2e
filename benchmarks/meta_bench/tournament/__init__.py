"""Plays every pair of agents in both seats, and each agent against itself."""

import itertools
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import click
import numpy as np

from marl_nonstationary_envs import Population, Task
from marl_nonstationary_envs.agent import AgentSupply
from marl_nonstationary_envs.evaluation import check_seat, start_chain
from marl_nonstationary_envs.progress import progress_bar
from meta_agents import Workers
from meta_agents.configuration.config import plain_settings, task_from_settings
from meta_bench.common.machine import playing_workers
from meta_bench.common.overrides import env_changes
from meta_bench.run.folder import RunFolder
from meta_bench.run.sources import AgentSource, common_game
from meta_bench.tournament.ledger import Ledger
from meta_bench.tournament.standings import write_standings

_OF_PEERS = ("population", "split", "peer_rule", "peer_lr", "peer_speed")


def run_tournament(
    names: Sequence[str],
    settings: Mapping[str, Any],
    env: str | None,
    chains: int,
    seed: int,
    out: Path,
    workers: int | None,
    trust_code: bool,
) -> str:
    """Play the chains that `out` does not hold yet, write the standings, and return their text."""
    sources = list({x.name: x for x in (AgentSource(name, trust_code) for name in names)}.values())
    changes = env_changes(settings)
    for key in sorted(changes.keys() & _OF_PEERS):
        raise ValueError(f"env.{key} has no effect, as the agents are the peers. Leave it out.")
    # The step size is given so that a user's game does not calibrate one.
    task = task_from_settings(common_game(sources, env), {**changes, "peer_lr": 1.0})
    agents = {source.name: source.agent(task) for source in sources}
    digests = {source.name: source.digest(agents[source.name]) for source in sources}
    supplies, against = _in_both_seats(agents, task)
    played = {k: x for k, x in plain_settings(task, changes).items() if k not in _OF_PEERS}
    with RunFolder(out).locked():
        ledger = Ledger(out, {"env": task.name, "seed": seed, **played}, digests)
        pairs = list(itertools.product(agents, agents))
        due = [(*pair, n) for pair in pairs for n in range(len(ledger.aucs(*pair)), chains)]
        if kept := len(pairs) * chains - len(due):
            click.echo(f"{out} already holds {kept:,} of these chains.", err=True)
        jobs = [(supplies[agent], against[opponent], seed, n) for agent, opponent, n in due]
        with ledger, Workers(min(workers or playing_workers(task), len(jobs)) or 1) as pool:
            results = progress_bar(
                pool.lazy_map(_aucs, jobs), "Playing", len(jobs), "chain", bool(jobs)
            )
            for (agent, opponent, _), both in zip(due, results, strict=True):
                ledger.add(agent, opponent, both)
        aucs = np.array([[ledger.aucs(x, y)[:chains] for y in agents] for x in agents])
        return write_standings(list(agents), aucs, task, out)


def _in_both_seats(
    agents: Mapping[str, Any], task: Task
) -> tuple[dict[str, AgentSupply], dict[str, Task]]:
    """Each agent for the first seat, and a task with it in the others. Both are tried at once."""
    supplies, against = {}, {}
    for name, agent in agents.items():
        supplies[name] = AgentSupply(agent)
        against[name] = task.replace(population=Population.of_agents({name: agent}), split="test")
        try:
            check_seat(agent, against[name])
        except ValueError as error:
            raise ValueError(f"{name} cannot play. {error}") from None
        start_chain(supplies[name], against[name], False, seed=0, persona=0)
    return supplies, against


def _aucs(job: tuple[AgentSupply, Task, int, int]) -> list[float]:
    """The first seat's AUC and the other seats' mean, in a chain that `evaluate` would play."""
    supply, task, seed, repeat = job
    seated, chain = start_chain(supply, task, False, seed, persona=0, repeat=repeat)
    scores = [[task.game.score(x.rewards) for x in batch] for batch in seated.play_through(chain)]
    own, *others = np.sum(scores[1:], axis=0)
    return [float(own), float(np.mean(others))]
