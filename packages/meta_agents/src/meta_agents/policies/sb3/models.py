"""SB3's models as plain arrays, built under seeds that leave the global generators alone."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch
from sb3_contrib import MaskablePPO, RecurrentPPO
from stable_baselines3 import PPO
from stable_baselines3.common.logger import Logger

from meta_agents.policies.networks import seeded_torch
from meta_agents.policies.sb3.vec_env import PeerLearningVecEnv


class ScaledVecEnv(PeerLearningVecEnv):
    """Scales rewards, so that the value loss does not use up the gradient's clipped length."""

    reward_factor = 1.0

    def step_wait(self) -> Any:
        with warnings.catch_warnings():  # Recurrent PPO takes no masks, so it trains that way.
            warnings.filterwarnings("ignore", "An action that its mask forbids")
            observations, rewards, dones, infos = super().step_wait()
        return observations, self.reward_factor * rewards, dones, infos


def new_model(env: ScaledVecEnv, recurrent: bool, hidden: int, **settings: Any) -> Any:
    """PPO with two hidden layers, or with an LSTM and one. Only the first can take masks."""
    plain = MaskablePPO if env.get_attr("task")[0].game.masked else PPO
    network = {"lstm_hidden_size": hidden, "net_arch": [hidden]}
    model = (RecurrentPPO if recurrent else plain)(
        "MlpLstmPolicy" if recurrent else "MlpPolicy",
        env,
        policy_kwargs=network if recurrent else {"net_arch": [hidden, hidden]},
        device="cpu",
        **settings,
    )
    model.set_logger(Logger(None, []))  # SB3's own would make a temporary folder.
    return model


def load(policy: Any, state: Mapping[str, np.ndarray]) -> None:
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
def seeded(rng: np.random.Generator) -> Iterator[None]:
    """Seed the global generators that SB3 draws from, and put the caller's states back."""
    state = np.random.get_state()  # noqa: NPY002
    np.random.seed(rng.integers(2**31))  # noqa: NPY002
    try:
        with seeded_torch(int(rng.integers(2**62))):
            yield
    finally:
        np.random.set_state(state)  # noqa: NPY002
