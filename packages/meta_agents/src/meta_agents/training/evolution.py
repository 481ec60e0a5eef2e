"""The evolution strategy of Salimans et al. (2017), which needs only a chain's AUC."""

import copy
import dataclasses
import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from marl_nonstationary_envs import Chain, random_stream
from meta_agents.configuration.config import Config
from meta_agents.configuration.method import Layer
from meta_agents.configuration.settings import within
from meta_agents.training.fast_chains import FastChains, Tally
from meta_agents.training.outer_step import ChainGradient, OptimisedLearner, OuterOptimiser
from meta_agents.training.protocol import Round, Start
from meta_agents.training.rollouts import play_chain

EVOLUTION: Layer = {
    "train.unit_norm": False,
    "train.pcgrad": False,
    "train.entropy": 0.0,
    "train.validation_chains": 1,
}
"""What every evolved method's preset starts from."""
GRADIENT_KEYS = ("inner.", "gradient.", "train.entropy", "policy.clipped")
"""The settings that every evolved method ignores."""
_CHAINS_IN_A_JOB = 24


@dataclass(frozen=True)
class EvolutionSettings:
    """The evolution strategy of `m_fos`, `shaper` and `good_shepherd`.

    Attributes:
        noise: σ, the spread of each parameter's random change.
        pairs: The pairs of opposite changes that meet the same peers and random numbers.
        on_features: Evolve weights for the parts that states are made of, such as the cells of the
            Coin Game's planes, and not for each state. What one state teaches then helps in others.
    """

    noise: float = within(0.04, 1e-6, 100)
    pairs: int = within(1, 1, 2048)
    on_features: bool = False


def check_evolution(config: Config) -> None:
    """Raise `ValueError` unless each outer step has whole groups of members."""
    if config.train.chains_per_step % (copies := 2 * config.evolution.pairs):
        raise ValueError(
            f"train.chains_per_step must be a multiple of 2 · evolution.pairs = {copies}."
        )
    if config.evolution.on_features and state_features(config) is None:
        raise ValueError(
            f"The agent's states in {config.task.name} have no features. Set "
            "evolution.on_features=false."
        )


def state_features(config: Config) -> np.ndarray | None:
    """The features (states, features) on which the run evolves its weights, if it does."""
    game = config.task.game
    wanted = config.evolution.on_features and game.shows_states
    return game.state_features if wanted else None


def evolution_gradient(changes: np.ndarray, fitness: np.ndarray, noise: float) -> np.ndarray:
    """mean of ε (F(θ + σε) − F(θ − σε)) / 2σ, for ε (pairs, ...) and F (pairs, 2).

    It estimates the gradient of F smoothed by the noise. Whatever a pair shares cancels.
    """
    return np.tensordot(fitness[:, 0] - fitness[:, 1], changes, 1) / (2 * noise * len(changes))


class EvolutionLearner(OptimisedLearner, ABC):
    """An `Algorithm` in which each of a round's chains tries one member of the population.

    A member is one vector of parameters. The learner itself is sent to the workers.

    Attributes:
        features: The run's `state_features`.
    """

    def __init__(self, config: Config) -> None:
        self.config, self.features = config, state_features(config)
        start = self.initial_parameters(random_stream(config.seed, "initial parameters"))
        self.optimiser = OuterOptimiser(config.train, {"policy": (start, config.train.lr)})

    @abstractmethod
    def initial_parameters(self, rng: np.random.Generator) -> np.ndarray:
        """Where the population's centre starts."""

    @abstractmethod
    def agent_of(self, member: np.ndarray) -> Any:
        """The agent with these parameters."""

    @abstractmethod
    def play_fast(
        self, members: np.ndarray, chains: FastChains, starts: Sequence[Start]
    ) -> Iterator[Tally]:
        """Play each member's chain to its end as its agent would, and yield each batch."""

    def agent(self) -> Any:
        return self.agent_of(self.optimiser.values["policy"])

    def train(self, round: Round) -> dict[str, float]:
        copies = 2 * self.config.evolution.pairs
        first, count = round.indices.start // copies, math.ceil(len(round.indices) / copies)
        groups = dataclasses.replace(round, indices=range(first, first + count))
        jobs = groups.parts(max(1, _CHAINS_IN_A_JOB // copies))
        metrics = self.optimiser.step(list(round.map(self._gradient, jobs)), round)
        if beyond_budget := copies * count - len(round.indices):
            metrics["lookahead_steps"] = beyond_budget * round.task.steps_per_chain
        return metrics

    def fitness(self, members: np.ndarray, job: Round) -> np.ndarray:
        """The AUC of each of `members` (starts · copies, ...). Neighbours share a start."""
        starts, copies = job.starts(), len(members) // len(job.indices)
        if job.task.game.shows_states:
            tallies = self.play_fast(members, FastChains(job.task, starts, copies), starts)
            return np.sum([tally.scores[:, 0] for tally in tallies][1:], axis=0)
        aucs = np.zeros(len(members))
        for place, member in enumerate(members):
            peers, rng, agent_rng = starts[place // copies]
            chain = Chain(job.task, copy.deepcopy(rng), peers)
            _, scores = play_chain(self.agent_of(member), chain, copy.deepcopy(agent_rng))
            aucs[place] = sum(scores)
        return aucs

    def _gradient(self, job: Round) -> ChainGradient:
        settings, centre = self.config.evolution, self.optimiser.values["policy"]
        changes = job.rng().standard_normal((len(job.indices) * settings.pairs, *centre.shape))
        members = centre + settings.noise * np.stack([changes, -changes], axis=1)
        aucs = self.fitness(members.reshape(-1, *centre.shape), job)
        gradient = evolution_gradient(changes, aucs.reshape(-1, 2), settings.noise)
        return ChainGradient({"policy": gradient}, float(aucs.mean()))
