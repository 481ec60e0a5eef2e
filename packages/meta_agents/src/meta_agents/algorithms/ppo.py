"""PPO from Stable-Baselines3, and recurrent PPO from sb3-contrib."""

import copy
import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch

from marl_nonstationary_envs import random_stream
from meta_agents.algorithms.protocol import Round
from meta_agents.config import ENV_FIELDS, Config
from meta_agents.policies.factory import seeded_torch

try:
    from sb3_contrib import RecurrentPPO
    from stable_baselines3 import PPO
    from stable_baselines3.common.logger import Logger
except ImportError:
    raise ModuleNotFoundError(
        "ppo and recurrent_ppo need SB3. Run: pip install stable-baselines3 sb3-contrib"
    ) from None

from meta_agents.sb3 import PeerLearningVecEnv, SampledAgent


class _ScaledVecEnv(PeerLearningVecEnv):
    """Scales rewards, so that the value loss does not use up the gradient's clipped length."""

    reward_factor = 1.0

    def step_wait(self) -> Any:
        observations, rewards, dones, infos = super().step_wait()
        return observations, self.reward_factor * rewards, dones, infos


class PpoLearner:
    """Plays a round's chains side by side, with one PPO update after each of their batches.

    Each round builds a new SB3 model from plain arrays and seeds it, so a resumed run is exact.
    """

    def __init__(self, config: Config) -> None:
        self.config = config
        with _seeded(random_stream(config.seed, "initial parameters")):
            self._policy = self._model(1, 0.0).policy

    def train(self, round: Round) -> None:
        rng, chains = round.rng(), len(round.indices)
        with _seeded(rng):
            model = self._model(chains, round.progress)
            _load(model.policy, self.state_dict())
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

    def agent(self) -> SampledAgent:
        policy = self._policy
        policy.action_dist.distribution = None  # SB3 leaves a piece of its last graph here.
        return SampledAgent(copy.deepcopy(policy))

    def state_dict(self) -> dict[str, np.ndarray]:
        tensors = dict(self._policy.state_dict())
        for index, moments in self._policy.optimizer.state_dict()["state"].items():
            tensors |= {f"training/{index}/{name}": value for name, value in moments.items()}
        return {name: tensor.numpy().copy() for name, tensor in tensors.items()}

    def load_state_dict(self, state: Mapping[str, np.ndarray]) -> None:
        _load(self._policy, state)

    def _model(self, chains: int, progress: float) -> Any:
        config, task = self.config, self.config.training_task
        recurrent, hidden = config.algo == "recurrent_ppo", config.policy.hidden
        settings = {name: getattr(task, name) for name in ENV_FIELDS}
        env = _ScaledVecEnv(task.name, chains * task.episodes_per_update, recurrent, **settings)
        discount = config.ppo.discount or task.discount
        env.reward_factor = max(1 - discount, 1 / task.horizon)
        network = {"lstm_hidden_size": hidden, "net_arch": [hidden]}
        model = (RecurrentPPO if recurrent else PPO)(
            "MlpLstmPolicy" if recurrent else "MlpPolicy",
            env,
            learning_rate=config.train.lr * min(1.0, 2 * (1 - progress)),
            n_steps=task.horizon,
            batch_size=max(2, math.ceil(chains * task.steps_per_batch / config.ppo.minibatches)),
            n_epochs=config.ppo.epochs,
            gamma=discount,
            gae_lambda=config.gradient.gae_lambda,
            clip_range=config.ppo.clip,
            ent_coef=config.train.entropy * (1 - progress),
            policy_kwargs=network if recurrent else {"net_arch": [hidden, hidden]},
            device="cpu",
        )
        model.set_logger(Logger(None, []))  # SB3's own would make a temporary folder.
        return model


def _load(policy: Any, state: Mapping[str, np.ndarray]) -> None:
    weights = {}
    moments: dict[int, dict[str, torch.Tensor]] = {}
    for key, array in state.items():
        if key.startswith("training/"):
            _, index, name = key.split("/")
            moments.setdefault(int(index), {})[name] = torch.tensor(array)
        else:
            weights[key] = torch.tensor(array)
    policy.load_state_dict(weights)
    policy.optimizer.load_state_dict({**policy.optimizer.state_dict(), "state": moments})


@contextmanager
def _seeded(rng: np.random.Generator) -> Iterator[None]:
    """Seed the global generators that SB3 draws from, and put the caller's states back."""
    state = np.random.get_state()  # noqa: NPY002
    np.random.seed(rng.integers(2**31))  # noqa: NPY002
    try:
        with seeded_torch(rng):
            yield
    finally:
        np.random.set_state(state)  # noqa: NPY002
