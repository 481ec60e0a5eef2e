"""Plays every pair of agents in both seats, and each agent against itself."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import click
import numpy as np

from marl_nonstationary_envs import Population, Task
from marl_nonstationary_envs.internal import Contest, Outcome, as_agent, play_chains, progress_bar
from meta_agents import Workers
from meta_agents.internal import plain_settings, task_from_settings
from meta_bench.common.machine import playing_workers
from meta_bench.common.overrides import env_changes
from meta_bench.run.folder import RunFolder
from meta_bench.run.sources import AgentSource, common_game, common_rules
from meta_bench.tournament.ledger import Ledger
from meta_bench.tournament.standings import write_standings

MAX_CHAINS = 1_000_000
"""Of all pairs together."""
_OF_PEERS = ("population", "split", "peer_rule", "peer_lr", "peer_speed")
_CHAINS_AT_ONCE = 64
"""A pair's chains are checked, and then kept, in runs of this many."""

Pair = tuple[str, str]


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
    if (total := chains * len(sources) ** 2) > MAX_CHAINS:
        raise ValueError(
            f"These pairs would play {total:,} chains, and the limit is {MAX_CHAINS:,}. Lower "
            "--chains, or name fewer agents."
        )
    game = common_game(sources, env)
    # The step size is given so that a user's game does not calibrate one.
    task = task_from_settings(game, {**common_rules(sources, changes), **changes, "peer_lr": 1.0})
    agents = {source.name: source.agent(task) for source in sources}
    digests = {source.name: source.digest(agents[source.name]) for source in sources}
    contests = _contests(agents, task, seed)
    played = {k: x for k, x in plain_settings(task, changes).items() if k not in _OF_PEERS}
    identity = {"env": task.name, "seed": seed, **played, "game": task.game.fingerprint}
    with RunFolder(out).locked():
        ledger = Ledger(out, identity, digests)
        with ledger, Workers(min(workers or playing_workers(task), chains)) as pool:
            for pair in progress_bar(contests, "Checking", len(contests), "pair"):
                _drop_if_outdated(ledger, pair, contests[pair], pool)
            due = sum(max(chains - len(ledger.aucs(*pair)), 0) for pair in contests)
            if due < total:
                click.echo(f"{out} already holds {total - due:,} of these chains.", err=True)
            steps = (x for p in contests for x in _play(ledger, p, contests[p], chains, pool))
            for _ in progress_bar(steps, "Playing", due, "chain", bool(due)):
                pass
        aucs = np.array([[ledger.aucs(x, y)[:chains] for y in agents] for x in agents])
        return write_standings(list(agents), aucs, task, out)


def _contests(agents: Mapping[str, Any], task: Task, seed: int) -> dict[Pair, Contest]:
    """Each agent in the first seat, with each in the others. Every agent is tried in both."""
    against = {}
    for name, agent in agents.items():
        against[name] = task.replace(population=Population.of_agents({name: agent}), split="test")
        try:
            Contest(as_agent(agent), against[name], seed).check_seats()
        except ValueError as error:
            raise ValueError(f"{name} cannot play. {error}") from None
    return {
        (name, opponent): Contest(as_agent(agents[name]), against[opponent], seed)
        for name, opponent in itertools.product(agents, agents)
    }


def _drop_if_outdated(ledger: Ledger, pair: Pair, contest: Contest, pool: Workers) -> None:
    """Play a pair's first stored chain again. If it goes differently, none of them counts."""
    if stored := ledger.aucs(*pair):
        (outcome,) = play_chains(contest, [(0, 0)], pool)
        if not np.allclose(_aucs(outcome), stored[0]):
            ledger.drop(*pair)


def _play(
    ledger: Ledger, pair: Pair, contest: Contest, chains: int, pool: Workers
) -> Iterator[None]:
    """Add a pair's missing chains to the ledger, and yield after playing each."""
    for first in range(len(ledger.aucs(*pair)), chains, _CHAINS_AT_ONCE):
        jobs = [(0, repeat) for repeat in range(first, min(first + _CHAINS_AT_ONCE, chains))]
        aucs = []
        for outcome in play_chains(contest, jobs, pool):
            aucs.append(_aucs(outcome))
            yield
        ledger.add(*pair, aucs)


def _aucs(outcome: Outcome) -> list[float]:
    """The first seat's AUC, and the other seats' mean."""
    own, *others = outcome.scores[1:].sum(axis=0)
    return [float(own), float(np.mean(others))]
