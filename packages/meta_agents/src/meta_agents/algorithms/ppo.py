"""PPO from Stable-Baselines3, and recurrent PPO from sb3-contrib."""

import copy
import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from marl_nonstationary_envs import Task, random_stream
from marl_nonstationary_envs.internal import is_users_game
from meta_agents.configuration.config import Config
from meta_agents.configuration.method import Layer, Method
from meta_agents.configuration.settings import within
from meta_agents.training.outer_step import rate_factor
from meta_agents.training.protocol import Round


@dataclass(frozen=True)
class PpoSettings:
    """Settings of `ppo` and `recurrent_ppo`.

    Attributes:
        epochs: Passes over each batch.
        minibatches: Gradient steps per pass.
        clip: PPO's ε.
        discount: PPO's own γ. 0 means the game's.
    """

    epochs: int = within(2, 1, 1000)
    minibatches: int = within(4, 1, 1000)
    clip: float = within(0.2, 0, 100)
    discount: float = within(0.0, 0, 1)


class PpoLearner:
    """Plays a round's chains side by side, with one PPO update after each of their batches.

    Each round builds a new SB3 model from plain arrays and seeds it, so a resumed run is exact.
    """

    def __init__(self, config: Config) -> None:
        from meta_agents.policies.sb3 import models

        self.config, self._sb3 = config, models
        with self._sb3.seeded(random_stream(config.seed, "initial parameters")):
            self._policy = self._model(config.training_task, 1, 0.0).policy

    def train(self, round: Round) -> None:
        rng, chains = round.rng(), len(round.indices)
        with self._sb3.seeded(rng):
            model = self._model(round.task, chains, round.progress)
            self._sb3.load(model.policy, self.state_dict())
            model.env.seed(int(rng.integers(2**31)))
            try:
                model.learn(chains * round.task.steps_per_chain)
            except ValueError as error:
                if "invalid values" not in str(error):  # torch's words for NaN in a distribution
                    raise
                raise FloatingPointError("A gradient is not finite.") from None
        if not all(tensor.isfinite().all() for tensor in model.policy.parameters()):
            raise FloatingPointError("A gradient is not finite.")
        self._policy = model.policy

    def agent(self) -> Any:
        from meta_agents.policies.sb3.finite_agent import FiniteAgent
        from meta_agents.policies.sb3.sampled_agent import SampledAgent

        policy = self._policy
        policy.action_dist.distribution = None  # SB3 leaves a piece of its last graph here.
        if self.config.task.discrete:
            return FiniteAgent(copy.deepcopy(policy))
        return SampledAgent(copy.deepcopy(policy), chain_as_episode=True)

    def state_dict(self) -> dict[str, np.ndarray]:
        tensors = dict(self._policy.state_dict())
        for index, moments in self._policy.optimizer.state_dict()["state"].items():
            tensors |= {f"training/{index}/{name}": value for name, value in moments.items()}
        return {name: tensor.numpy().copy() for name, tensor in tensors.items()}

    def load_state_dict(self, state: Mapping[str, np.ndarray]) -> None:
        self._sb3.load(self._policy, state)

    def _model(self, task: Task, chains: int, progress: float) -> Any:
        config = self.config
        recurrent = config.algo == "recurrent_ppo"
        env = self._sb3.ScaledVecEnv(task, chains * task.episodes_per_update, recurrent)
        discount = config.ppo.discount or task.discount
        env.reward_factor = max(1 - discount, 1 / task.horizon)
        if is_users_game(task.name):  # The presets of our own games are tuned to their raw rewards.
            env.reward_factor *= task.reward_scale
        return self._sb3.new_model(
            env,
            recurrent,
            config.policy.hidden,
            learning_rate=config.train.lr * rate_factor(progress),
            n_steps=task.horizon,
            batch_size=max(2, math.ceil(chains * task.steps_per_batch / config.ppo.minibatches)),
            n_epochs=config.ppo.epochs,
            gamma=discount,
            gae_lambda=config.gradient.gae_lambda,
            clip_range=config.ppo.clip,
            ent_coef=config.train.entropy * (1 - progress),
        )


def _check(config: Config) -> None:
    if config.policy.kind != (kind := "mlp" if config.algo == "ppo" else "lstm"):
        raise ValueError(f"{config.algo} uses SB3's own network. Leave policy.kind at {kind}.")
    if config.training_task.steps_per_batch < 2 * config.ppo.minibatches:
        raise ValueError("PPO needs two steps per minibatch. Lower ppo.minibatches.")


_PPO: Layer = {
    "policy.hidden": 32,
    "train.chains": 192,
    "train.chains_per_step": 24,
    "train.episodes": 8,
    "train.validate_every": 96,
    "train.validation_chains": 1,
    "train.lr": 1e-2,
    "train.entropy": 0.01,
    "gradient.gae_lambda": 0.95,
    "ppo.minibatches": 8,
}
_SMOKE: Layer = {"ppo.minibatches": 4}
_variant = partial(
    Method,
    path=f"{__name__}:PpoLearner",
    sections={"ppo": PpoSettings},
    check=_check,
    ignores=("policy.clipped", "gradient.first_batch", "gradient.discount", "train.selves"),
    control=True,
)
METHODS = (
    _variant(
        "ppo",
        "PPO",
        "Stable-Baselines3's, with no memory.",
        presets={
            "": _PPO | {"policy.kind": "mlp"},
            "rps": {"train.entropy": 10.0},
            "smoke": _SMOKE,
        },
    ),
    _variant(
        "recurrent_ppo",
        "Recurrent PPO",
        "sb3-contrib's, with memory across the chain.",
        presets={
            "": _PPO,
            "rps": {"train.chains": 960, "train.validate_every": 240},
            "smoke": _SMOKE,
        },
    ),
)
