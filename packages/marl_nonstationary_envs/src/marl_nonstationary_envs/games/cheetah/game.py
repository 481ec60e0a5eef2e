"""HalfCheetah-v5 with one player on each leg."""

from collections.abc import Sequence

import numpy as np
from gymnasium import spaces

from marl_nonstationary_envs.games.base import BaseGame
from marl_nonstationary_envs.games.cheetah.simulation import (
    CheetahEpisodes,
    OneCheetah,
    cheetah_model,
    load_mujoco,
)
from marl_nonstationary_envs.games.protocol import Episodes
from marl_nonstationary_envs.peers.gaussian_lstm import (
    N_JOINTS,
    N_OBSERVATIONS,
    N_PARAMETERS,
    GaussianLstmPolicy,
)
from marl_nonstationary_envs.populations.population import Population
from marl_nonstationary_envs.populations.teammates import league_teammates, shipped_teammates
from marl_nonstationary_envs.trajectory import Trajectory

_RESET_NOISE = 0.1


class HalfCheetah(BaseGame):
    """Seat 0 drives the back leg and seat 1 the front. Both see it all and share the reward."""

    env_id = "PeerLearningHalfCheetah-v0"
    defaults = {"horizon": 200, "chain_length": 2, "discount": 0.95, "peer_lr": 0.005}
    reward_scale = 0.01
    render_modes = ("rgb_array",)
    picture_key = "the agent's leg is red"
    persona_shape = (N_PARAMETERS,)
    # The height, the pitch, six joint angles, the body's three speeds and six joint speeds.
    input_spreads = np.array([0.09, 0.36, *[0.27] * 6, 0.65, 0.65, 1.1, *[2.2] * 6])

    def __init__(self) -> None:
        load_mujoco()

    def observation_space(self, seat: int = 0) -> spaces.Box:
        return spaces.Box(-np.inf, np.inf, (N_OBSERVATIONS,), np.float64)

    def action_space(self, seat: int = 0) -> spaces.Box:
        return spaces.Box(-1, 1, (N_JOINTS,), np.float32)

    def population(self, name: str) -> Population:
        return shipped_teammates()

    def peer_policy(self, seat: int) -> GaussianLstmPolicy:
        return GaussianLstmPolicy()

    def untrained_parameters(self, seat: int, rng: np.random.Generator) -> np.ndarray:
        return GaussianLstmPolicy().initial_parameters(rng)

    def measures(self, batch: Sequence[Trajectory]) -> dict[str, float]:
        """The share of episodes whose last pitch is more than a quarter turn from level."""
        return {"upside_down": float(np.mean(np.cos(batch[0].observations[-1, :, 1]) < 0))}

    def applied_actions(self, actions: np.ndarray) -> np.ndarray:
        return actions.clip(-1, 1)

    def start(self, episodes: int, rng: np.random.Generator) -> Episodes:
        model = cheetah_model()
        offsets = rng.uniform(-_RESET_NOISE, _RESET_NOISE, (episodes, model.nq))
        velocities = _RESET_NOISE * rng.standard_normal((episodes, model.nv))
        kind = OneCheetah if episodes == 1 else CheetahEpisodes
        return kind(model.qpos0 + offsets, velocities)


class HalfCheetahLeague(HalfCheetah):
    """The same body, beside teammates of many runs that learn in several ways, and quickly."""

    env_id = "PeerLearningHalfCheetahLeague-v0"
    defaults = {
        **HalfCheetah.defaults,
        "episodes_per_update": 16,
        "chain_length": 4,
        "peer_lr": 1.0,
    }

    def population(self, name: str) -> Population:
        return league_teammates()
