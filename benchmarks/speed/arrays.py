"""Steps per second of the array forms on one core, on IPD's league, with a table as the agent.

Run it on an idle machine: taskset -c 0 python benchmarks/speed/arrays.py
On a checkout that has no `functional_env`, it times the other rows.
"""

import time
import tracemalloc
from collections.abc import Callable
from typing import Any

import numpy as np

import marl_nonstationary_envs as envs
from meta_agents import FastChains, Round, Workers

TASK = envs.make_task("ipd", population="league")
COOPERATION = np.array([0.9, 0.9, 0.2, 0.8, 0.3])
"""The agent's table: its probability of cooperating in each state."""
Play = Callable[[], int]


def fast_chains(chains: int) -> Play:
    logits = np.log(np.tile(np.c_[COOPERATION, 1 - COOPERATION], (chains, 1, 1)))

    def play() -> int:
        played = FastChains(TASK, Round(TASK, 0, range(chains), 0.0).starts())
        while not played.done:
            played.play_tables(logits)
        return chains * TASK.steps_per_chain

    return play


def vector(lanes: int, episodes: int) -> Play:
    env = envs.vector_env("ipd", lanes, population="league", episodes_per_update=episodes)
    rng = np.random.default_rng(0)

    def play() -> int:
        seen = env.reset(seed=0)[0]
        for _ in range(TASK.chain_length + 1):
            for _ in range(TASK.horizon):
                seen = env.step(rng.random(lanes) > COOPERATION[seen])[0]
            seen = env.reset()[0]
        return lanes * TASK.horizon * (TASK.chain_length + 1)

    return play


def eager(backend: str, chains: int, key: Any, act: Callable[[Any], Any]) -> Play:
    env = envs.functional_env(TASK, backend)

    def play() -> int:
        state = env.reset(key, chains)
        for batch in range(TASK.chain_length + 1):
            steps = []
            for _ in range(TASK.horizon):
                state, step = env.step(key, state, act(state.observations))
                steps.append(step)
            if batch < TASK.chain_length:
                state = env.learn(key, state, steps)
        return chains * TASK.steps_per_chain

    return play


def in_numpy(chains: int) -> Play:
    rng = np.random.default_rng(0)
    return eager("numpy", chains, rng, lambda seen: rng.random(seen.shape) > COOPERATION.take(seen))


def in_torch(chains: int) -> Play:
    import torch

    table = torch.tensor(COOPERATION, dtype=torch.float32)
    key = torch.Generator().manual_seed(0)
    return eager("torch", chains, key, lambda seen: torch.rand(seen.shape) > table.take(seen))


def in_jax(chains: int) -> Play:
    import jax

    env, table = envs.functional_env(TASK, "jax"), jax.numpy.asarray(COOPERATION)

    def step(state: Any, keys: Any) -> tuple[Any, Any]:
        seen = state.observations
        return env.step(keys[0], state, jax.random.uniform(keys[1], seen.shape) > table[seen])

    def batch(state: Any, key: Any) -> tuple[Any, Any]:
        keys = jax.random.split(key, (TASK.horizon + 1, 2))
        state, steps = jax.lax.scan(step, state, keys[1:])
        return env.learn(keys[0, 0], state, steps), steps.rewards[:, 0].mean()

    @jax.jit
    def curve(key: Any) -> Any:
        keys = jax.random.split(key, TASK.chain_length + 2)
        return jax.lax.scan(batch, env.reset(keys[0], chains), keys[1:])[1]

    def play() -> int:
        curve(jax.random.key(0)).block_until_ready()
        return chains * TASK.steps_per_chain

    return play


def peak_megabytes(play: Play) -> float:
    tracemalloc.start()
    play()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def main(repeats: int = 5) -> None:
    """The rows take turns, so that a change in the machine's speed affects all alike."""
    rows = {"FastChains, 64 chains": fast_chains(64)}
    rows |= {f"vector_env, 4,096 lanes, K = {k}": vector(4096, k) for k in (64, 16, 2)}
    backends = {"NumPy": in_numpy, "torch": in_torch, "JAX": in_jax}
    for name, make in backends.items() if hasattr(envs, "functional_env") else ():
        rows |= {f"{name}, {64 * chains:,} lanes": make(chains) for chains in (64, 256)}
    rates = np.empty((repeats + 1, len(rows)))
    with Workers(1):
        for turn in rates:  # The first turn compiles, and does not count.
            for place, play in enumerate(rows.values()):
                start = time.process_time()
                turn[place] = play() / (time.process_time() - start)
    medians = np.median(rates[1:], axis=0)
    for name, rate in zip(rows, medians, strict=True):
        print(f"{name}: {rate / 1e6:.2f} million steps/s, {rate / medians[0]:.2f} of FastChains")
    for lanes in (4096, 16384):
        print(f"vector_env, {lanes:,} lanes: a peak of {peak_megabytes(vector(lanes, 64)):.0f} MB")


if __name__ == "__main__":
    main()
