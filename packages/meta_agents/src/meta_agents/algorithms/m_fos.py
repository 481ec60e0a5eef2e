"""M-FOS (Lu et al., 2022): a meta-policy chooses the table for each batch."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from marl_nonstationary_envs.internal import Shapes, log_softmax, split_flat
from meta_agents.configuration.config import Config, refuse_agent_peers, refuse_neural_peers
from meta_agents.configuration.method import NETWORK_SHAPING, Method
from meta_agents.policies.flat import random_flat
from meta_agents.policies.table_setter import TableReadingAgent, TableSettingAgent
from meta_agents.training import evolution
from meta_agents.training.fast_chains import FastChains, Tally, check_finite
from meta_agents.training.protocol import Start


@dataclass(frozen=True)
class MFosSettings:
    """Settings of `m_fos`.

    Attributes:
        reads_table: See the peers' true tables, not their counts. The result is then white-box.
    """

    reads_table: bool = False


class MetaPolicyShape(NamedTuple):
    peers: int
    states: int
    actions: int
    hidden: int

    @property
    def tensors(self) -> Shapes:
        """E, U, b, A, a and z₀."""
        cells, n = self.states * self.actions, self.hidden
        n_inputs = (self.peers + 1) * cells + self.states + 1
        return [(n_inputs, n), (n, n), (1, n), (n, cells), (1, cells), (1, cells)]


class MetaPolicy:
    """A `TableSetter` with its own parameters for each chain: h ← tanh(x E + h U + b).

    The logits are 16 z₀ in batch 0, and then 4 (h A + a): the factors let one σ suit all tensors.
    x holds each peer's centred log-probabilities, estimated from the last batch, the log of each
    state's share of it, the agent's last table, and 1 − 1 / batches.

    With `features` (states, features), its tables have a row for each feature. A state's logits
    are the sum of its features' rows. A feature sees its states' total counts and mean logits.
    """

    def __init__(
        self, shape: MetaPolicyShape, features: np.ndarray | None, members: np.ndarray
    ) -> None:
        self._shape, self._tensors = shape, split_flat(members, shape.tensors)
        self._features = None if features is None else features.astype(np.float64)
        self._memory, self._batches = np.zeros((len(members), 1, shape.hidden)), 0

    @property
    def logits(self) -> np.ndarray:
        return self._rows() if self._features is None else self._features @ self._rows()

    def _rows(self) -> np.ndarray:
        *_, head, bias, first = self._tensors
        logits = 4 * (self._memory @ head + bias) if self._batches else 16 * first
        return logits.reshape(-1, 1, self._shape.states, self._shape.actions)

    def observe(
        self, moves: np.ndarray, scores: np.ndarray, peer_logits: np.ndarray | None = None
    ) -> None:
        if self._features is not None:
            states = self._features.T
            moves = states @ moves
            if peer_logits is not None:
                peer_logits = states @ peer_logits / states.sum(axis=1, keepdims=True)
        self._batches += 1
        seen = np.log(moves[:, 1:] + 0.5) if peer_logits is None else peer_logits
        seen = np.maximum(log_softmax(seen), -10)
        visits = moves[:, 0].sum(axis=2)
        parts = (
            (seen - seen.mean(axis=3, keepdims=True)) / 2,
            np.log(visits / visits.sum(axis=1, keepdims=True) + 1e-3) / 3 + 1,
            np.exp(log_softmax(self._rows())) - 1 / self._shape.actions,
            np.full(len(moves), 1 - 1 / self._batches),
        )
        inputs = np.concatenate([part.reshape(len(moves), 1, -1) for part in parts], axis=2)
        encoder, recurrent, bias, *_ = self._tensors
        self._memory = np.tanh(inputs @ encoder + self._memory @ recurrent + bias)


class MFosLearner(evolution.EvolutionLearner):
    """Evolves a `MetaPolicy`."""

    def initial_parameters(self, rng: np.random.Generator) -> np.ndarray:
        task = self.config.task
        states, actions = task.game.persona_shape
        rows = states if self.features is None else self.features.shape[1]
        self._shape = MetaPolicyShape(task.n_players - 1, rows, actions, self.config.policy.hidden)
        return random_flat(self._shape.tensors, [0.5, 0.3, 0, 0.1, 0, 0], rng)

    def agent_of(self, member: np.ndarray) -> TableSettingAgent:
        kind = TableReadingAgent if self.config.m_fos.reads_table else TableSettingAgent
        return kind(partial(MetaPolicy, self._shape, self.features, member[None]), self.config.task)

    def play_fast(
        self, members: np.ndarray, chains: FastChains, starts: Sequence[Start]
    ) -> Iterator[Tally]:
        policy = MetaPolicy(self._shape, self.features, members)
        while not chains.done:
            tables = chains.peer_logits if self.config.m_fos.reads_table else None
            tally = chains.play_tables(policy.logits)
            policy.observe(tally.counts[:, :, 0], tally.scores, tables)
            yield tally


def _check(config: Config) -> None:
    evolution.check_evolution(config)
    check_finite(config.task, config.algo)
    if config.m_fos.reads_table:
        refuse_agent_peers(config)
        refuse_neural_peers(config)


METHODS = (
    Method(
        "m_fos",
        "M-FOS",
        "Evolves a meta-policy that sets each batch's table.",
        f"{__name__}:MFosLearner",
        sections={"evolution": evolution.EvolutionSettings, "m_fos": MFosSettings},
        presets={
            "": evolution.EVOLUTION
            | {
                "policy.hidden": 16,
                "train.chains": 120_000,
                "train.chains_per_step": 96,
                "train.validate_every": 24_000,
                "train.peer_speed": 1.0,
                "train.lr": 0.006,
                "evolution.noise": 0.07,
            },
            "ipd": {
                "train.chains": 192_000,
                "train.chains_per_step": 192,
                "train.validate_every": 48_000,
            },
            "rps": {"train.chains_per_step": 48, "train.lr": 0.015},
            "coin_game": {
                "policy.hidden": 1,  # In minutes, evolution cannot fit more than a table there.
                "train.chains": 12_960,
                "train.chains_per_step": 48,
                "train.episodes": 16,
                "train.validate_every": 4320,
                "train.lr": 0.15,
                "evolution.noise": 0.25,
            },
        },
        check=_check,
        ignores=(*evolution.GRADIENT_KEYS, *NETWORK_SHAPING),
        network="tables from an RNN {hidden}",
    ),
)
