"""How fast examples/torch_ppo.py trains on `functional_env`, and on an older `vector_env`.

Both sides run the example's own `improve`, with 4,096 lanes of IPD's league. Run it on an idle
machine, with the folder of a checkout to compare with, such as that of the commit 3288ed7:

    taskset -c 0 python benchmarks/speed/torch_example.py CHECKOUT
"""

import importlib
import os
import subprocess
import sys
import time
from pathlib import Path
from typing import Any, NamedTuple

import torch
from torch import Tensor

import marl_nonstationary_envs as envs

ROOT = Path(__file__).resolve().parents[2]
LANES, SECONDS = 4096, 5


class State(NamedTuple):
    observations: Tensor


class Step(NamedTuple):
    """What the example reads of a step. Only the first seat has observations and rewards."""

    observations: Tensor
    actions: Tensor
    rewards: Tensor


class VectorAdapter:
    """A vector environment behind the three calls of `functional_env`."""

    def __init__(self, game: str, backend: str, **settings: Any) -> None:
        self.vector = envs.vector_env(game, LANES, **settings)
        self.task = self.vector.task
        self.n_states, self.n_actions = self.task.personas.personas.shape[1:]

    def reset(self, key: torch.Generator, chains: int) -> State:
        return State(self._by_chain(self.vector.reset(seed=key.initial_seed())[0]))

    def step(self, key: torch.Generator, state: State, actions: Tensor) -> tuple[State, Step]:
        seen, rewards, _, _, info = self.vector.step(actions.flatten().numpy())
        moves = torch.stack([actions, self._by_chain(info["peer_actions"])])
        step = Step(state.observations[None], moves, self._by_chain(rewards).float()[None])
        return State(self._by_chain(seen)), step

    def learn(self, key: torch.Generator, state: State, steps: Step) -> State:
        return State(self._by_chain(self.vector.reset()[0]))

    def _by_chain(self, array: Any) -> Tensor:
        return torch.from_numpy(array).reshape(-1, self.task.episodes_per_update)


def steps_per_second(interface: str, episodes: int) -> float:
    """Train for some seconds of processor time, after a short round that does not count."""
    if interface == "vector_env":  # The example imports these names, which the checkout may lack.
        vars(envs).update(functional_env=VectorAdapter, FunctionalEnv=VectorAdapter, ArrayStep=Step)
    example = importlib.import_module("examples.torch_ppo")
    torch.set_num_threads(1)
    settings: dict[str, Any] = {"population": "league", "episodes_per_update": episodes}
    env = envs.functional_env("ipd", "torch", **settings)
    short = envs.functional_env("ipd", "torch", horizon=5, chain_length=1, **settings)
    network = example.Network(env, 0)
    adam, chains, rounds = torch.optim.Adam(network.parameters()), LANES // episodes, 0
    example.improve(short, network, adam, 0, chains, 0.003)
    start = time.process_time()
    while (used := time.process_time() - start) < SECONDS:
        rounds += 1
        example.improve(env, network, adam, rounds, chains, 0.003)
    return rounds * chains * env.task.steps_per_chain / used


def in_checkout(checkout: Path, interface: str, episodes: int) -> float:
    """`steps_per_second` in a process that imports that checkout's packages."""
    if not (sources := sorted(checkout.resolve().glob("packages/*/src"))):
        raise SystemExit(f"{checkout} is not a checkout of this project: it has no packages/*/src.")
    path = os.pathsep.join(map(str, [*sources, ROOT, Path(__file__).resolve().parent]))
    code = f"import torch_example as x; print(x.steps_per_second({interface!r}, {episodes}))"
    command = [sys.executable, "-c", code]
    return float(subprocess.check_output(command, env=os.environ | {"PYTHONPATH": path}))


def main(checkout: Path) -> None:
    for episodes in (8, 64):  # The example's own K, and the benchmark's.
        old = in_checkout(checkout, "vector_env", episodes)
        new = in_checkout(ROOT, "functional_env", episodes)
        print(
            f"K = {episodes}: {new / 1e6:.2f} million steps/s on functional_env, {old / 1e6:.2f} "
            f"on the checkout's vector_env, a ratio of {new / old:.1f}"
        )


if __name__ == "__main__":
    if len(sys.argv) != 2:
        raise SystemExit(__doc__)
    main(Path(sys.argv[1]))
