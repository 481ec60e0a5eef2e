"""HalfCheetah-v5 with one player on each leg, on MuJoCo's batched stepping."""

import re
from functools import cache
from importlib.resources import files
from typing import Any

import numpy as np
from gymnasium import spaces

from marl_nonstationary_envs.games.drawing import draw_capsules

N_OBSERVATIONS = 17
N_JOINTS = 3
CONTROL_COST = 0.1
_SUBSTEPS = 5
_RESET_NOISE = 0.1
_TOTAL_MASS = 14
_COLOURS = {"b": (215, 70, 55), "f": (55, 120, 215)}  # by the first letter of a part's name


class HalfCheetah:
    """Seat 0 drives the back leg and seat 1 the front. Both see it all and share the reward."""

    n_players = 2
    action_names: tuple[str, ...] = ()
    action_shape: tuple[int, ...] = (N_JOINTS,)
    render_modes: tuple[str, ...] = ("rgb_array",)

    def __init__(self) -> None:
        _mujoco()

    def observation_space(self) -> spaces.Box:
        return spaces.Box(-np.inf, np.inf, (N_OBSERVATIONS,), np.float64)

    def action_space(self) -> spaces.Box:
        return spaces.Box(-1, 1, self.action_shape, np.float32)

    def checked_actions(self, actions: object, shape: tuple[int, ...]) -> np.ndarray:
        array, wanted = np.asarray(actions), shape + self.action_shape
        if array.shape != wanted:
            raise ValueError(
                f"The action must have shape {wanted}, one torque per joint of a leg, but has "
                f"shape {array.shape}."
            )
        if array.dtype.kind not in "fiub" or not np.isfinite(array).all():
            raise ValueError("Torques must be finite numbers. They are clipped to [-1, 1].")
        return array

    def applied_actions(self, actions: np.ndarray) -> np.ndarray:
        return actions.clip(-1, 1)

    def start(self, episodes: int, rng: np.random.Generator) -> "CheetahEpisodes":
        model = cheetah_model()
        offsets = rng.uniform(-_RESET_NOISE, _RESET_NOISE, (episodes, model.nq))
        velocities = _RESET_NOISE * rng.standard_normal((episodes, model.nv))
        return CheetahEpisodes(model.qpos0 + offsets, velocities)

    def score(self, rewards: np.ndarray) -> float:
        """Mean episode return."""
        return float(rewards.sum(axis=0).mean())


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
