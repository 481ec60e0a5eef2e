"""HalfCheetah-v5 with one player on each leg, on MuJoCo's batched stepping."""

import re
from functools import cache
from importlib.resources import files
from typing import Any

import numpy as np
from gymnasium import spaces

from marl_nonstationary_envs.games.base import BaseGame
from marl_nonstationary_envs.games.drawing import SEAT_COLOURS, draw_capsules
from marl_nonstationary_envs.peers.gaussian_lstm import (
    N_JOINTS,
    N_OBSERVATIONS,
    N_PARAMETERS,
    GaussianLstmPolicy,
)
from marl_nonstationary_envs.populations.population import Population
from marl_nonstationary_envs.populations.teammates import shipped_teammates

CONTROL_COST = 0.1
_SUBSTEPS = 5
_RESET_NOISE = 0.1
_TOTAL_MASS = 14
_COLOURS = dict(zip("bf", SEAT_COLOURS, strict=True))  # by the first letter of a part's name


class HalfCheetah(BaseGame):
    """Seat 0 drives the back leg and seat 1 the front. Both see it all and share the reward."""

    env_id = "PeerLearningHalfCheetah-v0"
    defaults = {"horizon": 200, "chain_length": 2, "discount": 0.95, "peer_lr": 0.005}
    reward_scale = 0.01
    render_modes = ("rgb_array",)
    persona_shape = (N_PARAMETERS,)
    # The height, the pitch, six joint angles, the body's three speeds and six joint speeds.
    input_spreads = np.array([0.09, 0.36, *[0.27] * 6, 0.65, 0.65, 1.1, *[2.2] * 6])

    def __init__(self) -> None:
        _mujoco()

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

    def applied_actions(self, actions: np.ndarray) -> np.ndarray:
        return actions.clip(-1, 1)

    def start(self, episodes: int, rng: np.random.Generator) -> "CheetahEpisodes":
        model = cheetah_model()
        offsets = rng.uniform(-_RESET_NOISE, _RESET_NOISE, (episodes, model.nq))
        velocities = _RESET_NOISE * rng.standard_normal((episodes, model.nv))
        return CheetahEpisodes(model.qpos0 + offsets, velocities)


class CheetahEpisodes:
    """Parallel simulations from given positions and velocities, each (episodes, 9)."""

    def __init__(self, positions: np.ndarray, velocities: np.ndarray) -> None:
        self._open(len(positions))
        self._qpos[:], self._qvel[:] = positions, velocities
        self._observe()

    def __getstate__(self) -> np.ndarray:
        return self._batch.state.copy()  # MuJoCo's batch itself cannot be pickled.

    def __setstate__(self, state: np.ndarray) -> None:
        self._open(len(state))
        self._batch.state[:] = state
        self._observe()

    def step(self, actions: np.ndarray) -> np.ndarray:
        torques = self._ctrl[:] = np.concatenate(actions, axis=1).clip(-1, 1)
        before = self._qpos[:, 0].copy()
        self._batch.step(nstep=_SUBSTEPS)
        self._observe()
        speed = (self._qpos[:, 0] - before) / self._seconds_per_step
        reward = speed - CONTROL_COST * np.square(torques).sum(axis=1)
        return np.array([reward, reward])

    def render(self, mode: str, episode: int) -> np.ndarray:
        mujoco, model = _mujoco(), cheetah_model()
        data = mujoco.MjData(model)
        data.qpos = self._qpos[episode]
        mujoco.mj_kinematics(model, data)
        parts = np.flatnonzero(model.geom_type == mujoco.mjtGeom.mjGEOM_CAPSULE)
        radii, half_lengths = model.geom_size[parts, :2].T
        centres = data.geom_xpos[parts][:, [0, 2]]
        reach = data.geom_xmat[parts][:, [2, 8]] * half_lengths[:, None]
        colours = [_COLOURS.get(model.geom(part).name[0], (90, 90, 90)) for part in parts]
        ends = np.stack([centres - reach, centres + reach], axis=1)
        return draw_capsules(ends, radii, np.array(colours), data.qpos[0])

    def _open(self, episodes: int) -> None:
        model = cheetah_model()
        self._batch = _mujoco().batch.Batch(model, episodes, nthread=1)
        self._qpos, self._qvel, self._ctrl = map(self._batch.bind, ("qpos", "qvel", "ctrl"))
        self._seconds_per_step = _SUBSTEPS * model.opt.timestep

    def _observe(self) -> None:
        seen = np.concatenate([self._qpos[:, 1:], self._qvel], axis=1)
        self.observations = np.array([seen, seen])


@cache
def cheetah_model() -> Any:
    """Gymnasium's model.

    Its `settotalmass` attribute makes MuJoCo print a warning and write a log file, so the
    attribute is removed and the mass is set afterwards, to the same effect.
    """
    mujoco = _mujoco()
    xml = (files("gymnasium") / "envs/mujoco/assets/half_cheetah.xml").read_text("utf-8")
    model = mujoco.MjModel.from_xml_string(re.sub(r'\ssettotalmass="[^"]*"', "", xml))
    mujoco.mj_setTotalmass(model, _TOTAL_MASS)
    mujoco.mj_setConst(model, mujoco.MjData(model))
    return model


def _mujoco() -> Any:
    try:
        import mujoco.batch
    except ImportError:
        raise ModuleNotFoundError(
            'half_cheetah needs MuJoCo 4.1 or later. Run: pip install "mujoco-core>=4.1" '
            "(after pip uninstall mujoco, if you have a 3.x release).",
            name="mujoco",
        ) from None
    return mujoco
