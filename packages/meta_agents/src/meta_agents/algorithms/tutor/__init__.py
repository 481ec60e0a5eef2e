"""Tutor: a network that infers how its peers learn, trained through a model of their learning."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from marl_nonstationary_envs import random_stream
from meta_agents.algorithms.tutor.network import INITIAL_GAINS, TutorNetwork, TutorShape
from meta_agents.configuration.config import Config, refuse_neural_peers
from meta_agents.configuration.method import NETWORK_SHAPING, Layer, Method
from meta_agents.configuration.settings import within
from meta_agents.policies.flat import random_flat
from meta_agents.policies.table_setter import TableSettingAgent
from meta_agents.training.outer_step import OptimisedLearner, OuterOptimiser
from meta_agents.training.protocol import Round

_CHAINS_IN_A_JOB = 24
_MOST_STATES = 128
_LONG_FACTOR = 3


@dataclass(frozen=True)
class TutorSettings:
    """Settings of `tutor`.

    Attributes:
        phases: The stretches of an episode, each with a table of its own.
        cap: The longest that a chain's adjoint may be, as a multiple of the median. 0 is no cap.
        long_share: The share of training chains with three times the task's updates. They teach
            it to go on after the batch that is usually the last.
    """

    phases: int = within(8, 1, 1000)
    cap: float = within(3.0, 0)
    long_share: float = within(0.15, 0, 1)


class TutorLearner(OptimisedLearner):
    """Trains Tutor. If it is given, the table `opening` (states, actions) plays batch 0."""

    def __init__(self, config: Config, opening: np.ndarray | None = None) -> None:
        self._opening = opening
        self.config, (states, actions) = config, config.task.game.persona_shape
        sizes = config.task.n_players, config.tutor.phases, states, actions, config.policy.hidden
        self._shape = TutorShape(*sizes)
        rng = random_stream(config.seed, "initial parameters")
        start = random_flat(self._shape.tensors, INITIAL_GAINS, rng)
        self.optimiser = OuterOptimiser(config.train, {"policy": (start, config.train.lr)})

    def train(self, round: Round) -> dict[str, float]:
        from meta_agents.algorithms.tutor.gradient import tutor_gradient

        settings, task, extra_steps = self.config.tutor, round.task, 0
        jobs, rng = round.parts(_CHAINS_IN_A_JOB), round.rng()
        if rng.random() < settings.long_share:
            longer = task.replace(chain_length=_LONG_FACTOR * task.chain_length)
            jobs = [dataclasses.replace(job, task=longer) for job in jobs]
            extra_steps = len(round.indices) * (longer.steps_per_chain - task.steps_per_chain)
        entropy = self.config.train.entropy * (1 - round.progress)
        arguments = self._shape, settings.cap, entropy, self.optimiser.values["policy"]
        estimate = partial(tutor_gradient, *arguments, opening=self._opening)
        metrics = self.optimiser.step(list(round.map(estimate, jobs)), round)
        metrics["train_auc"] *= task.chain_length / jobs[0].task.chain_length
        return metrics | {"lookahead_steps": extra_steps}

    def network(self) -> Callable[[], TutorNetwork]:
        """A function that makes a fresh network for a chain, with the current parameters."""
        return partial(TutorNetwork, self._shape, self.optimiser.values["policy"])

    def agent(self) -> TableSettingAgent:
        return TableSettingAgent(self.network(), self.config.task)


def _check(config: Config) -> None:
    game = config.task.game
    if not game.is_matrix or game.persona_shape[0] > _MOST_STATES:
        raise ValueError(
            f"tutor needs a matrix game with at most {_MOST_STATES} states, and cannot play "
            f"{config.task.name} as it is set."
        )
    refuse_neural_peers(config)


TUTOR_PRESET: Layer = {
    "policy.hidden": 64,
    "train.chains": 24_000,
    "train.chains_per_step": 48,
    "train.episodes": 0,
    "train.peer_speed": 1.0,
    "train.validate_every": 4800,
    "train.validation_chains": 1,
    "train.lr": 5e-3,
    "train.entropy": 0.05,
    "train.pcgrad": False,
}
METHODS = (
    Method(
        "tutor",
        "Tutor",
        "Infers how its peers learn, and sets tables that teach them.",
        f"{__name__}:TutorLearner",
        sections={"tutor": TutorSettings},
        presets={
            "": TUTOR_PRESET,
            "rps": {"train.chains": 16_800, "train.validate_every": 3360, "train.entropy": 0.1},
        },
        check=_check,
        ignores=("inner.", "gradient.", *NETWORK_SHAPING),
        network="tables from a GRU {hidden}",
    ),
)
