"""Shaper (Khan et al., 2024), and Good Shepherd (Balaguer et al., 2022), which has no memory."""

import dataclasses
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from meta_agents.configuration.method import Method
from meta_agents.configuration.settings import within
from meta_agents.policies.agent import FixedAgent
from meta_agents.policies.distributions import Sampler
from meta_agents.policies.factory import make_policy
from meta_agents.policies.flat import random_flat
from meta_agents.policies.layout import Layout
from meta_agents.policies.recurrent import RecurrentActor, RecurrentNetwork, RememberingAgent
from meta_agents.training import evolution
from meta_agents.training.fast_chains import FastChains, Tally
from meta_agents.training.protocol import Start


@dataclass(frozen=True)
class ShaperSettings:
    """Settings of `shaper`.

    Attributes:
        mixing: The share of each episode's memory that the batch's mean replaces before each step.
    """

    mixing: float = within(0.5, 0, 1)


class ShaperLearner(evolution.EvolutionLearner):
    """Evolves a GRU that keeps its memory through the chain."""

    def initial_parameters(self, rng: np.random.Generator) -> np.ndarray:
        from meta_agents.policies.gru import gru_shapes

        policy = self.config.policy
        self._layout = layout = Layout.of(self.config.task, policy)
        if self.features is not None:
            layout = layout._replace(n_inputs=self.features.shape[1])
        input_gain = policy.input_gain * (layout.n_inputs**0.5 / 4 if layout.finite_states else 1)
        gains = input_gain, 0, 1, policy.output_gain, 0
        return random_flat(gru_shapes(layout, policy.hidden), gains, rng)

    def agent_of(self, member: np.ndarray) -> RememberingAgent:
        return RememberingAgent(self._network(member), self._layout, self.config.task)

    def play_fast(
        self, members: np.ndarray, chains: FastChains, starts: Sequence[Start]
    ) -> Iterator[Tally]:
        copies, task = len(members) // len(starts), chains.task
        size = task.horizon, task.episodes_per_update
        networks = [self._network(member)(task.episodes_per_update) for member in members]
        while not chains.done:
            samplers = [Sampler(self._layout, *size, start.agent_rng) for start in starts]
            actors = [RecurrentActor(x, samplers[i // copies]) for i, x in enumerate(networks)]
            yield chains.play(actors)

    def _network(self, member: np.ndarray) -> Callable[[int], RecurrentNetwork]:
        """What makes the member's GRU for K episodes.

        On features, a state's input weights are the sum of its features' weights.
        """
        from meta_agents.policies.gru import Gru

        hidden = self.config.policy.hidden
        if self.features is not None:
            by_feature, rest = np.split(member, [self.features.shape[1] * 3 * hidden])
            member = np.append(self.features @ by_feature.reshape(-1, 3 * hidden), rest)
        return partial(Gru, self._layout, hidden, self.config.shaper.mixing, member)


class GoodShepherdLearner(evolution.EvolutionLearner):
    """Evolves a table in a finite game, and an MLP in any other."""

    def initial_parameters(self, rng: np.random.Generator) -> np.ndarray:
        task = self.config.task
        kind = "tabular" if task.game.shows_states else "mlp"
        self._policy, start = make_policy(
            task, dataclasses.replace(self.config.policy, kind=kind), rng
        )
        return start if self.features is None else start[: self.features.shape[1]]

    def agent_of(self, member: np.ndarray) -> FixedAgent:
        return FixedAgent(self._policy, self._by_state(member), self.config.task)

    def play_fast(
        self, members: np.ndarray, chains: FastChains, starts: Sequence[Start]
    ) -> Iterator[Tally]:
        logits = self._by_state(members)
        while not chains.done:
            yield chains.play_tables(logits)

    def _by_state(self, parameters: np.ndarray) -> np.ndarray:
        return parameters if self.features is None else self.features @ parameters


METHODS = (
    Method(
        "shaper",
        "Shaper",
        "Evolves a GRU whose memory spans the chain.",
        f"{__name__}:ShaperLearner",
        sections={"evolution": evolution.EvolutionSettings, "shaper": ShaperSettings},
        presets={
            "": evolution.EVOLUTION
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
        check=evolution.check_evolution,
        ignores=evolution.GRADIENT_KEYS,
        network="GRU {hidden}",
    ),
    Method(
        "good_shepherd",
        "Good Shepherd",
        "Evolves one policy with no memory.",
        f"{__name__}:GoodShepherdLearner",
        sections={"evolution": evolution.EvolutionSettings},
        presets={
            "": evolution.EVOLUTION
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
        check=evolution.check_evolution,
        ignores=evolution.GRADIENT_KEYS,
        network="no memory",
    ),
)
