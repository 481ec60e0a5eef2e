"""Episodes of Gymnasium's HalfCheetah-v5 on MuJoCo: a batch of them, or a single one."""

import re
import weakref
from collections import deque
from functools import cache, partial
from importlib.resources import files
from typing import Any

import numpy as np

from marl_nonstationary_envs.games.drawing import SEAT_COLOURS, draw_capsules
from marl_nonstationary_envs.peers.gaussian_lstm import N_JOINTS, N_OBSERVATIONS

CONTROL_COST = 0.1
_SUBSTEPS = 5
_TOTAL_MASS = 14
_COLOURS = dict(zip("bf", SEAT_COLOURS, strict=True))  # by the first letter of a part's name
_spare_simulations: deque[Any] = deque(maxlen=2)  # A new one costs as much as a dozen steps.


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
        speed = (self._qpos[:, 0] - before) / self._seconds
        reward = speed - CONTROL_COST * np.square(torques).sum(axis=1)
        return np.array([reward, reward])

    def render(self, mode: str, episode: int) -> np.ndarray:
        return _picture(self._qpos[episode])

    def _open(self, episodes: int) -> None:
        self._batch = load_mujoco().batch.Batch(cheetah_model(), episodes, nthread=1)
        self._qpos, self._qvel, self._ctrl = map(self._batch.bind, ("qpos", "qvel", "ctrl"))
        self._seconds = _SUBSTEPS * cheetah_model().opt.timestep

    def _observe(self) -> None:
        seen = np.concatenate([self._qpos[:, 1:], self._qvel], axis=1)
        self.observations = np.array([seen, seen])


class OneCheetah:
    """The twin of `CheetahEpisodes` for one episode, where Python's arithmetic beats NumPy's."""

    masks = None

    def __init__(self, positions: np.ndarray, velocities: np.ndarray) -> None:
        self.__setstate__((positions[0], velocities[0], 0.0))

    def __getstate__(self) -> tuple[Any, ...]:
        return self._data.qpos.copy(), self._data.qvel.copy(), self._data.qacc_warmstart.copy()

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        mujoco, model = load_mujoco(), cheetah_model()
        try:
            self._data = data = _spare_simulations.pop()
        except IndexError:
            self._data = data = mujoco.MjData(model)
        weakref.finalize(self, _spare_simulations.append, data)
        mujoco.mj_resetData(model, data)
        data.qpos, data.qvel, data.qacc_warmstart = state
        self._simulate = partial(mujoco.mj_step, model, data, _SUBSTEPS)
        self._seconds = _SUBSTEPS * model.opt.timestep
        self._controls, self._positions = data.ctrl.data, data.qpos.data
        self._torques, self._rewards = data.ctrl.reshape(2, 1, N_JOINTS), np.empty((2, 1))
        self._seen = np.empty((2, 1, N_OBSERVATIONS))
        self._earned = self._rewards.ravel().data
        angles, speeds, seen = data.qpos[1:].data, data.qvel.data, self._seen.ravel().data
        self._copies = [
            (seen[start : start + len(source)], source)
            for seat in (0, N_OBSERVATIONS)
            for start, source in ((seat, angles), (seat + len(angles), speeds))
        ]
        self._observe()

    def step(self, actions: np.ndarray) -> np.ndarray:
        (back,), (front,) = actions.tolist()
        controls, positions, effort = self._controls, self._positions, 0.0
        for joint, torque in enumerate(back + front):
            controls[joint] = torque = -1.0 if torque < -1 else 1.0 if torque > 1 else torque
            effort += torque * torque
        before = positions[0]
        self._simulate()
        self._observe()
        earned = self._earned
        earned[0] = earned[1] = (positions[0] - before) / self._seconds - CONTROL_COST * effort
        return self._rewards.copy()

    def applied_actions(self, actions: np.ndarray) -> np.ndarray:
        """The clipped torques of the step that has just been played."""
        return self._torques.copy()

    def render(self, mode: str, episode: int) -> np.ndarray:
        return _picture(self._data.qpos)

    def _observe(self) -> None:
        for target, source in self._copies:
            target[:] = source
        self.observations = self._seen.copy()


def _picture(positions: np.ndarray) -> np.ndarray:
    mujoco, model = load_mujoco(), cheetah_model()
    data = mujoco.MjData(model)
    data.qpos = positions
    mujoco.mj_kinematics(model, data)
    parts = np.flatnonzero(model.geom_type == mujoco.mjtGeom.mjGEOM_CAPSULE)
    radii, half_lengths = model.geom_size[parts, :2].T
    centres = data.geom_xpos[parts][:, [0, 2]]
    reach = data.geom_xmat[parts][:, [2, 8]] * half_lengths[:, None]
    colours = [_COLOURS.get(model.geom(part).name[0], (90, 90, 90)) for part in parts]
    ends = np.stack([centres - reach, centres + reach], axis=1)
    return draw_capsules(ends, radii, np.array(colours), data.qpos[0])


@cache
def cheetah_model() -> Any:
    """Gymnasium's model.

    Its `settotalmass` attribute makes MuJoCo print a warning and write a log file, so the
    attribute is removed and the mass is set afterwards, to the same effect.
    """
    mujoco = load_mujoco()
    xml = (files("gymnasium") / "envs/mujoco/assets/half_cheetah.xml").read_text("utf-8")
    model = mujoco.MjModel.from_xml_string(re.sub(r'\ssettotalmass="[^"]*"', "", xml))
    mujoco.mj_setTotalmass(model, _TOTAL_MASS)
    mujoco.mj_setConst(model, mujoco.MjData(model))
    return model


def load_mujoco() -> Any:
    try:
        import mujoco.batch
    except (ImportError, OSError) as error:  # One release laid over another gives an OSError.
        raise ModuleNotFoundError(
            f"half_cheetah needs MuJoCo 4.1 or later, whose import failed: {error}\nTo install it "
            'afresh, run pip uninstall mujoco mujoco-core, and pip install "mujoco-core>=4.1".',
            name="mujoco",
        ) from None
    return mujoco
