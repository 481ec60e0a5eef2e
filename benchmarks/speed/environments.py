"""Steps per second of the environments, peer learning included, beside their yardsticks.

Run it on an idle machine: python benchmarks/speed/environments.py
"""

import pkgutil
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import gymnasium
import mujoco
import numpy as np
import pettingzoo
from threadpoolctl import threadpool_limits

from marl_nonstationary_envs import Chain, Task, make_task
from marl_nonstationary_envs.games.cheetah.game import cheetah_model

RPS, CHEETAH = "PeerLearningRPS-v0", "PeerLearningHalfCheetah-v0"
OWN_GAMES = (
    "mpe2.simple_spread_v4:parallel_env",
    "mpe2.simple_adversary_v3:parallel_env",
    "pettingzoo.classic.rps_v2:parallel_env",
)


def compare(
    play: Callable[[], int], yardstick: Callable[[], int], pairs: int = 5
) -> tuple[float, float, float]:
    """The steps per second of each, and their ratio, in the pair of turns with the median ratio.

    Both return their count of steps. They take turns, so that a change in the machine's speed
    affects both alike.
    """
    rates = np.empty((pairs, 2))
    for repeat, index in np.ndindex(rates.shape):
        start = time.perf_counter()
        rates[repeat, index] = (play, yardstick)[index]() / (time.perf_counter() - start)
    own, other = sorted(rates.tolist(), key=lambda pair: pair[0] / pair[1])[pairs // 2]
    return own, other, own / other


def pettingzoo_rps(moves: list[list[int]]) -> int:
    env = pettingzoo.make("parallel", "classic/rps-v2", max_cycles=150)
    env.reset(seed=0)
    for first, second in moves:
        env.step({"player_0": first, "player_1": second})
        if not env.agents:
            env.reset()
    return len(moves)


def ours(env: Any, actions: Any) -> int:
    """Play whole batches, so that the time includes the peers' updates."""
    env.reset(seed=0)
    width = getattr(env, "num_envs", 1)
    for action in actions:
        truncated = env.step(action)[3]
        if truncated if width == 1 else truncated[0]:
            env.reset()
    return len(actions) * width


def bare_mujoco(torques: np.ndarray) -> int:
    """Nothing but `mj_step`, on the very torques (H, K, 6) of a batch of ours."""
    model = cheetah_model()
    data = mujoco.MjData(model)
    for episode in torques.swapaxes(0, 1):
        mujoco.mj_resetData(model, data)
        for torque in episode:
            data.ctrl = torque
            mujoco.mj_step(model, data, 5)
    return torques.shape[0] * torques.shape[1]


def cheetah_speeds(single: bool) -> tuple[float, float, float]:
    """`compare` one batch of the single or the 64-wide environment with bare MuJoCo."""
    env: Any = (
        gymnasium.make(CHEETAH, disable_env_checker=True)
        if single
        else gymnasium.make_vec(CHEETAH, 64)
    )
    back = np.random.default_rng(0).uniform(-1, 1, (64 * 200, 3) if single else (200, 64, 3))
    env.reset(seed=0)
    front = []
    for step, torques in enumerate(back, 1):
        front.append(env.step(torques)[4]["peer_actions"][..., 0, :])
        if step % 200 == 0:
            env.reset()
    both = np.concatenate([back, front], axis=-1)
    both = both.reshape(64, 200, 6).swapaxes(0, 1) if single else both
    with threadpool_limits(1):
        return compare(partial(ours, env, back), partial(bare_mujoco, both), 15 if single else 5)


def bare_parallel(env: Any, moves: np.ndarray) -> int:
    """Nothing but `reset` and `step`, for moves (episodes, H, players)."""
    for seed, episode in enumerate(moves.tolist()):
        env.reset(seed=seed)
        for joint in episode:
            env.step(dict(zip(env.agents, joint, strict=True)))
    return moves.shape[0] * moves.shape[1]


def adapted(task: Task, rng: np.random.Generator) -> int:
    """One batch, with the peers' acting and their update."""
    Chain(task, rng).play(lambda seen: rng.integers(3, size=len(seen)))
    return task.steps_per_batch


def main() -> None:
    rng = np.random.default_rng(0)
    theirs = partial(pettingzoo_rps, rng.integers(3, size=(3000, 2)).tolist())
    for name, env, moves in (
        ("single", gymnasium.make(RPS), rng.integers(3, size=2 * 9600).tolist()),
        ("64-wide", gymnasium.make_vec(RPS, 64), rng.integers(3, size=(32 * 150, 64))),
    ):
        speed, yardstick, ratio = compare(partial(ours, env, moves), theirs)
        print(f"RPS, {name}: {speed:,.0f} steps/s, {ratio:.1f} times rps_v2's {yardstick:,.0f}")

    for game in OWN_GAMES:
        task = make_task(game, peer_lr=0.1)
        joint = rng.integers(3, size=(task.episodes_per_update, task.horizon, task.n_players))
        plain = partial(bare_parallel, pkgutil.resolve_name(game)(), joint)
        speed, yardstick, ratio = compare(partial(adapted, task, rng), plain)
        print(
            f"{game}: {speed:,.0f} steps/s, {1 / ratio:.2f} times as slow as its {yardstick:,.0f}"
        )

    speed, yardstick, ratio = cheetah_speeds(single=False)
    print(
        f"HalfCheetah, 64-wide: {speed:,.0f} steps/s, {1 / ratio:.2f} times as slow as bare "
        f"MuJoCo's {yardstick:,.0f}"
    )


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
