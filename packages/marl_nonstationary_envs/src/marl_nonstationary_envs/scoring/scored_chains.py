"""Plays the chains of a score, and checks that no chain has carried anything into another.

An agent may keep what it learns in a closure, a class or a file, or its `reset` may forget too
little. No copy can prevent all of those, so the first chain is played again after the last.
"""

import copy
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from marl_nonstationary_envs._support.fingerprints import fingerprint, generators_in
from marl_nonstationary_envs._support.global_generators import SavedGenerators
from marl_nonstationary_envs._support.seeding import independent_copy, random_stream
from marl_nonstationary_envs._support.workers import Workers
from marl_nonstationary_envs.agent import FunctionAgent
from marl_nonstationary_envs.chain.agent_peer import NO_PARAMETERS, AgentPersona
from marl_nonstationary_envs.chain.chain import Chain
from marl_nonstationary_envs.chain.seating import Members, SeatedAgent
from marl_nonstationary_envs.scoring.outcomes import ChainLog, Outcome
from marl_nonstationary_envs.task import Task

Job = tuple[int, int]
"""The first peer's persona, and the number of this chain among those against it."""

_CONFIRMING_REPLAYS = 3
"""Play that comes out the same this many more times is taken to have no unseeded randomness."""
_CARRIED_OVER = (
    "The first chain went differently when it was played again after the last, so the agent or a "
    "peer carries state from one chain into the next, and would learn from the test. Make "
    "reset(rng) forget all that a chain has taught, keep none of it in a closure, a class, a "
    "global or a file, and draw all randomness from rng."
)
_CHANGED_IN_A_WORKER = (
    "The agent or a peer plays differently in a worker process, which imports its module afresh. "
    "Keep what you have set in the object itself, and not in a global, or use one worker."
)


class CarriedOverError(ValueError):
    """A player has kept something from one chain for another."""


class Contest(NamedTuple):
    """An agent on a task, from which a `Job` makes one chain.

    Attributes:
        record: The names of the tables to record.
        batches: How many batches of each chain to play, if not all.
    """

    agent: Any
    task: Task
    seed: int
    one_hot: bool = False
    record: tuple[str, ...] = ()
    batches: int | None = None

    def check_seats(self) -> None:
        """Raise `ValueError` if the agent cannot sit down, or the first of a type of agent peer."""
        task, population = self.task, self.task.personas
        seated = SeatedAgent(self.agent, task.game, task.sizes, self.one_hot)
        if not population.agents:
            return
        if seated.has.inspect:
            raise ValueError(f"The agent is white-box, as it has inspect(), but {NO_PARAMETERS}.")
        firsts = {population.types[i]: i for i in reversed(population.indices(task.split))}
        for persona in sorted(firsts.values()):
            self._chain_against(persona, np.random.default_rng(0))

    def start(self, job: Job) -> tuple[SeatedAgent, Chain]:
        """The agent, reset or newly copied, and the job's chain."""
        (persona, repeat), task, agent = job, self.task, self.agent
        stream = random_stream(self.seed, f"{task.split} chain {repeat}", persona)
        rng, agent_rng, copy_rng = stream.spawn(3)
        chain = self._chain_against(persona, rng)
        if Members.of(agent).reset:
            agent.reset(agent_rng)
        else:
            with suppress(Exception):  # One that cannot be copied must pass the replay as it is.
                agent = independent_copy(agent, copy_rng)
        return SeatedAgent(agent, task.game, task.sizes, self.one_hot), chain

    def finish(self, seated: SeatedAgent, chain: Chain) -> Outcome:
        """Play what `start` gave."""
        log = ChainLog(seated, chain, self.record)
        for batch in islice(seated.play_through(chain), self.batches):
            log.add(batch)
        return log.outcome()

    @np.errstate(under="ignore")
    def play(self, job: Job) -> Outcome:
        return self.finish(*self.start(job))

    def players(self, personas: Iterable[int]) -> list[Any]:
        """All of the user's code and objects that play in chains against these personas."""
        return [self.agent, self.task.peer_rule, *map(self.users_peer, personas)]

    def users_peer(self, persona: int) -> Any:
        """A persona's agent, or None if it is none or belongs to a built-in population."""
        agents = getattr(self.task.population, "agents", None)
        return agents[persona] if agents else None

    def _chain_against(self, persona: int, rng: np.random.Generator) -> Chain:
        population, peers = self.task.personas, self.task.draw_peers(rng, first=persona)
        if persona in population.own_copies:
            own = AgentPersona(self.agent, population.types[persona], persona, self.one_hot)
            peers = [own if x.persona in population.own_copies else x for x in peers]
        return Chain(self.task, rng, peers)


def play_chains(
    contest: Contest, jobs: Sequence[Job], workers: Workers | None = None
) -> Iterator[Outcome]:
    """Yield each job's outcome. Use none before the last, since the replay check runs only then."""
    checked = _CheckedChains(contest, jobs)
    played = map(checked, jobs) if workers is None else workers.lazy_map(checked, jobs)
    confirmed = set()
    for job, (outcome, arrived_changed) in zip(jobs, played, strict=True):
        if arrived_changed and (kind := _kind_of_peer(contest, job)) not in confirmed:
            _check_against_this_process(contest, job, outcome)
            confirmed.add(kind)
        yield outcome


class _FirstChain(NamedTuple):
    """A chain that is to be replayed, with the players' generators and contents at its start."""

    job: Job
    generators: SavedGenerators
    contents: str
    outcome: Outcome


class _CheckedChains:
    """Plays jobs in one process. After the last job, it replays its first with each kind of peer.

    A call also says whether the players changed on their way to this process.
    """

    def __init__(self, contest: Contest, jobs: Sequence[Job]) -> None:
        self._contest, self._last_job = contest, jobs[-1]
        self._personas = sorted({persona for persona, _ in jobs})
        self._firsts: dict[Any, _FirstChain] = {}
        self._played, self._in_worker, self._arrived_changed = 0, False, False

    def __getstate__(self) -> tuple[dict[str, Any], str]:
        return vars(self), fingerprint(self._contest.players(self._personas))

    def __setstate__(self, state: tuple[dict[str, Any], str]) -> None:
        vars(self).update(state[0], _in_worker=True)
        self._arrived_changed = fingerprint(self._contest.players(self._personas)) != state[1]

    def __call__(self, job: Job) -> tuple[Outcome, bool]:
        if not self._played:
            self._before_first_chain(job)
        contest = self._contest
        if (kind := _kind_of_peer(contest, job)) in self._firsts:
            outcome = contest.play(job)
        else:
            generators = SavedGenerators(generators_in(contest.players(job[:1])))
            contents, outcome = self._play_from_contents(job)
            self._firsts[kind] = _FirstChain(job, generators, contents, outcome)
        self._played += 1
        if (
            job == self._last_job
            and self._played > 1
            and any(map(self._leaks, self._firsts.values()))
        ):
            for attributes, untrained in self._untrained:
                attributes.clear()
                attributes.update(untrained)
            raise CarriedOverError(_CARRIED_OVER)
        return outcome, self._arrived_changed

    def _before_first_chain(self, job: Job) -> None:
        agent = self._contest.agent
        self._untrained = [] if self._in_worker else _attributes_now(agent)
        if self._in_worker and Members.of(agent).reset:
            # Any generator of its own would otherwise draw alike in every worker.
            with suppress(Exception):
                own = independent_copy(agent, np.random.default_rng(job))
                self._contest = self._contest._replace(agent=own)

    @np.errstate(under="ignore")
    def _play_from_contents(self, job: Job) -> tuple[str, Outcome]:
        started = self._contest.start(job)
        return fingerprint(self._contest.players(job[:1])), self._contest.finish(*started)

    def _leaks(self, first: _FirstChain) -> bool:
        """Whether the chain now goes differently, and randomness with no seed is not the cause."""

        def replay() -> tuple[str, Outcome]:
            with first.generators.restored():
                return self._play_from_contents(first.job)

        contents, again = replay()
        if again.repeats(first.outcome):
            return False
        if contents != first.contents:
            return True
        return all(replay()[1].repeats(again) for _ in range(_CONFIRMING_REPLAYS))


def _kind_of_peer(contest: Contest, job: Job) -> Any:
    """The class or the function of a user's peer, whose personas may share state through it."""
    peer = contest.users_peer(job[0])
    return id(peer.policy) if isinstance(peer, FunctionAgent) else type(peer)


def _attributes_now(agent: Any) -> list[tuple[dict[str, Any], dict[str, Any]]]:
    """The attributes of an agent that is used directly, with a copy to put back on a refusal."""
    owner = agent.policy if isinstance(agent, FunctionAgent) else agent
    if Members.of(owner).reset:
        with suppress(Exception):
            return [(vars(owner), dict(vars(copy.deepcopy(owner))))]
    return []


def _check_against_this_process(contest: Contest, job: Job, in_worker: Outcome) -> None:
    here = contest.play(job)
    if not here.repeats(in_worker) and all(
        contest.play(job).repeats(here) for _ in range(_CONFIRMING_REPLAYS)
    ):
        raise ValueError(_CHANGED_IN_A_WORKER)
