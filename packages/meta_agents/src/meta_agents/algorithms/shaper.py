"""Shaper (Khan et al., 2024), and Good Shepherd (Balaguer et al., 2022), which has no memory."""

import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from marl_nonstationary_envs import Task
from meta_agents.configuration.method import Method
from meta_agents.configuration.settings import within
from meta_agents.policies.agent import FixedAgent
from meta_agents.policies.distributions import Sampler
from meta_agents.policies.factory import make_policy
from meta_agents.policies.flat import random_flat
from meta_agents.policies.lanes import Lanes, LanesActor, RememberingAgent
from meta_agents.policies.layout import Layout
from meta_agents.training.evolution import (
    EVOLUTION,
    GRADIENT_KEYS,
    EvolutionLearner,
    EvolutionSettings,
    Fitness,
    check_evolution,
    fast_aucs,
    plain_fitness,
    state_features,
)
from meta_agents.training.fast_chains import FastChains, Tally
from meta_agents.training.protocol import Start

NewLanes = Callable[[np.ndarray, int], Lanes]


@dataclass(frozen=True)
class ShaperSettings:
    """Settings of `shaper`.

    Attributes:
        mixing: The share of each episode's memory that the batch's mean replaces before each step.
    """

    mixing: float = within(0.5, 0, 1)


class ShaperLearner(EvolutionLearner):
    """Evolves a GRU that keeps its memory through the chain."""

    def initial_parameters(self, rng: np.random.Generator) -> np.ndarray:
        from meta_agents.policies.gru import GruLanes, gru_shapes

        policy = self.config.policy
        self._layout = layout = Layout.of(self.config.task, policy)
        self._new_lanes: NewLanes = partial(
            GruLanes, layout, policy.hidden, self.config.shaper.mixing
        )
        if (features := state_features(self.config)) is not None:
            self._new_lanes = partial(_on_features, self._new_lanes, features, 3 * policy.hidden)
            layout = layout._replace(n_inputs=features.shape[1])
        input_gain = policy.input_gain * (layout.n_inputs**0.5 / 4 if layout.finite_states else 1)
        gains = input_gain, 0, 1, policy.output_gain, 0
        return random_flat(gru_shapes(layout, policy.hidden), gains, rng)

    def fitness(self) -> Fitness:
        if (task := self.config.task).game.shows_states:
            return partial(_lanes_fitness, self._new_lanes, self._layout)
        return partial(plain_fitness, partial(_shaper, self._new_lanes, self._layout, task))

    def agent(self) -> RememberingAgent:
        parameters = self.optimiser.values["policy"]
        return _shaper(self._new_lanes, self._layout, self.config.task, parameters)


def _on_features(
    new: NewLanes, features: np.ndarray, width: int, parameters: np.ndarray, episodes: int
) -> Lanes:
    """Make lanes from parameters whose input weights have a row of `width` for each feature.

    A state's row is the sum of its features' rows.
    """
    by_feature, rest = np.split(parameters, [features.shape[1] * width])
    return new(np.append(features @ by_feature.reshape(-1, width), rest), episodes)


def _shaper(new: NewLanes, layout: Layout, task: Task, parameters: np.ndarray) -> RememberingAgent:
    return RememberingAgent(partial(new, parameters), layout, task)


def _lanes_fitness(
    new: NewLanes, layout: Layout, members: np.ndarray, task: Task, starts: Sequence[Start]
) -> np.ndarray:
    copies, size = len(members) // len(starts), (task.horizon, task.episodes_per_update)
    chains = FastChains(task, starts, copies)
    lanes = [new(member, task.episodes_per_update) for member in members]

    def play_batch() -> Tally:
        samplers = [Sampler(layout, *size, start.agent_rng) for start in starts]
        return chains.play([LanesActor(x, samplers[i // copies]) for i, x in enumerate(lanes)])

    return fast_aucs(chains, play_batch)


class GoodShepherdLearner(EvolutionLearner):
    """Evolves a table in a finite game, and an MLP in any other."""

    def initial_parameters(self, rng: np.random.Generator) -> np.ndarray:
        task = self.config.task
        kind = "tabular" if task.game.shows_states else "mlp"
        self._policy, start = make_policy(
            task, dataclasses.replace(self.config.policy, kind=kind), rng
        )
        self._features = state_features(self.config)
        return start if self._features is None else start[: self._features.shape[1]]

    def fitness(self) -> Fitness:
        if self.config.task.game.shows_states:
            return partial(_table_fitness, self._features)
        return partial(plain_fitness, partial(FixedAgent, self._policy, task=self.config.task))

    def agent(self) -> FixedAgent:
        parameters = _by_state(self._features, self.optimiser.values["policy"])
        return FixedAgent(self._policy, parameters, self.config.task)


def _by_state(features: np.ndarray | None, parameters: np.ndarray) -> np.ndarray:
    return parameters if features is None else features @ parameters


def _table_fitness(
    features: np.ndarray | None, members: np.ndarray, task: Task, starts: Sequence[Start]
) -> np.ndarray:
    chains = FastChains(task, starts, len(members) // len(starts))
    return fast_aucs(chains, partial(chains.play_tables, _by_state(features, members)))


METHODS = (
    Method(
        "shaper",
        "Shaper",
        "Evolves a GRU whose memory spans the chain.",
        f"{__name__}:ShaperLearner",
        sections={"evolution": EvolutionSettings, "shaper": ShaperSettings},
        presets={
            "": EVOLUTION
            | {
                "policy.hidden": 16,
                "train.chains": 57_600,
                "train.chains_per_step": 48,
                "train.episodes": 16,
                "train.validate_every": 11_520,
                "train.lr": 0.08,
                "evolution.noise": 0.2,
            },
            "slow": {"train.chains_per_step": 4, "train.episodes": 8},
            "coin_game": {
                "policy.hidden": 4,
                "policy.input_gain": 0.5,
                "train.chains": 14_400,
                "train.episodes": 8,
                "train.validate_every": 4800,
                "train.lr": 0.2,
                "evolution.noise": 0.3,
            },
        },
        check=check_evolution,
        ignores=GRADIENT_KEYS,
        network="GRU {hidden}",
    ),
    Method(
        "good_shepherd",
        "Good Shepherd",
        "Evolves one policy with no memory.",
        f"{__name__}:GoodShepherdLearner",
        sections={"evolution": EvolutionSettings},
        presets={
            "": EVOLUTION
            | {
                "train.chains": 120_000,
                "train.chains_per_step": 96,
                "train.validate_every": 24_000,
                "train.lr": 0.05,
                "evolution.noise": 0.2,
            },
            "slow": {"train.chains_per_step": 4},
            "coin_game": {
                "train.chains": 17_280,
                "train.chains_per_step": 48,
                "train.episodes": 16,
                "train.validate_every": 5760,
                "train.lr": 0.6,
                "evolution.noise": 2.0,
            },
        },
        check=check_evolution,
        ignores=GRADIENT_KEYS,
        network="no memory",
    ),
)
