"""What the training loop asks of an algorithm, built in or your own."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, NamedTuple, Protocol

import numpy as np

from marl_nonstationary_envs import Agent, Chain, Task, random_stream
from marl_nonstationary_envs.internal import AgentPersona
from marl_nonstationary_envs.white_box import Peer

PRESENT_SELF, PAST_SELF = "present self", "past self"


class Start(NamedTuple):
    """The peers of one chain, its generator, and the agent's."""

    peers: list[Any]
    rng: np.random.Generator
    agent_rng: np.random.Generator

    @property
    def meets_agents(self) -> bool:
        """Whether any peer is an agent, which has no parameters, and not a `Peer`."""
        return not all(isinstance(peer, Peer) for peer in self.peers)


class Selves(NamedTuple):
    """The agents that a round may meet in place of the task's peers.

    Attributes:
        share: The chance that a chain meets one. It is the present one in half of those chains.
        present: The agent as it is at the start of the round.
        past: The agent as it was at each earlier validation.
    """

    share: float
    present: Any
    past: Sequence[Any]

    def draw(self, rng: np.random.Generator) -> AgentPersona | None:
        """The copy of the agent that a chain meets, or None if it meets the task's peers."""
        if rng.random() >= self.share:
            return None
        if self.past and rng.random() < 0.5:
            return AgentPersona(self.past[int(rng.integers(len(self.past)))], PAST_SELF)
        return AgentPersona(self.present, PRESENT_SELF)


@dataclass(frozen=True)
class Round:
    """One outer step's share of the training budget.

    Attributes:
        task: The benchmark on its training split, with the changes that `train` asks for.
        seed: The run's seed.
        indices: The numbers of the chains to play now.
        progress: The fraction of the budget that was spent before this round.
        map: Works like `map`, on the run's worker processes.
        selves: The agent's selves, if `train.selves` has some chains meet them.
    """

    task: Task
    seed: int
    indices: range
    progress: float
    map: Callable[..., Iterable[Any]] = map
    selves: Selves | None = None

    def chains(self) -> list[tuple[Chain, np.random.Generator]]:
        """A new chain for each index, with a generator for the agent. Types take turns."""
        return [(Chain(self.task, rng, peers), own) for peers, rng, own in self.starts()]

    def starts(self) -> list[Start]:
        """What those chains start from, for `FastChains`."""
        population = self.task.personas
        by_type: dict[str, list[int]] = {}
        for persona in self.task.drawn_personas.tolist():
            by_type.setdefault(population.types[persona], []).append(persona)
        groups, starts = list(by_type.values()), []
        for index in self.indices:
            rng, agent_rng = random_stream(self.seed, "training chain", index).spawn(2)
            group = groups[index % len(groups)]
            peers = self.task.draw_peers(rng, first=group[rng.integers(len(group))])
            if self.selves and (own := self.selves.draw(rng)):
                peers = [own] * len(peers)
            starts.append(Start(peers, rng, agent_rng))
        return starts

    def parts(self, size: int) -> list["Round"]:
        """Split the round evenly into rounds of at most `size` chains, one for each job."""
        count = math.ceil(len(self.indices) / size)
        edges = [len(self.indices) * part // count for part in range(count + 1)]
        return [replace(self, indices=self.indices[i:j], map=map) for i, j in pairwise(edges)]

    def rng(self) -> np.random.Generator:
        """This round's generator, for any other randomness. A resumed run gets the same one."""
        return random_stream(self.seed, "training round", self.indices.start)


class Algorithm(Protocol):
    """A class that is built as `YourAlgorithm(config)`, from a `Config`."""

    def train(self, round: Round) -> Mapping[str, float] | None:
        """Learn from the round's chains, and return any numbers for the log.

        To skip a non-finite update, raise `FloatingPointError` before changing any state.
        """

    def agent(self) -> Agent | Callable[[Any], Any]:
        """The current agent, for `evaluate`. It must pickle if there are several workers."""

    def state_dict(self) -> dict[str, np.ndarray]:
        """All that changes in training. Saved agents omit the keys that start "training/"."""

    def load_state_dict(self, state: Mapping[str, np.ndarray]) -> None:
        """Take on a state that `state_dict` gave."""
