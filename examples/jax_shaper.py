"""A recurrent shaper (Khan et al., 2024), trained by evolution in JAX.

Its GRU keeps its memory through a whole chain, and its fitness is the chain's AUC. From the
project's folder, this trains it on IPD's league and prints its validation score:

    python examples/jax_shaper.py [SEED]

`JaxShaper` gives the same method to `meta-bench run`, as docs/arrays.md shows.
"""

import sys
import time
from collections.abc import Mapping
from functools import cache, partial
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree

from marl_nonstationary_envs import ArrayState, FunctionalEnv, evaluate, functional_env
from meta_agents import Config, Round

HIDDEN, NOISE = 16, 0.2
Weights = dict[str, Any]


def initial_weights(env: FunctionalEnv, key: jax.Array) -> Weights:
    keys = jax.random.split(key, 3)
    return {
        "encoder": jax.random.normal(keys[0], (env.n_states, 3 * HIDDEN)),
        "recurrent": jax.random.normal(keys[1], (HIDDEN, 3 * HIDDEN)) / (3 * HIDDEN) ** 0.5,
        "head": jax.random.normal(keys[2], (HIDDEN, env.n_actions)) / (3 * HIDDEN) ** 0.5,
        "bias": jnp.zeros(env.n_actions),
    }


def gru(weights: Weights, memory: Any, states: Any, xp: Any = jnp) -> tuple[Any, Any]:
    """The next memory (K, HIDDEN) and the logits (K, actions), in JAX or with `xp=np`.

    The batch's mean first replaces half of each episode's memory, as the peer learns from all.
    """
    memory = (memory + memory.mean(axis=0)) / 2
    seen, recalled = weights["encoder"][states], memory @ weights["recurrent"]
    gates = (1 + xp.tanh((seen[:, HIDDEN:] + recalled[:, HIDDEN:]) / 2)) / 2
    candidate = xp.tanh(seen[:, :HIDDEN] + gates[:, :HIDDEN] * recalled[:, :HIDDEN])
    memory = candidate + gates[:, HIDDEN:] * (memory - candidate)
    return memory, memory @ weights["head"] + weights["bias"]


def fitness(env: FunctionalEnv, weights: Weights, key: jax.Array) -> jax.Array:
    """The AUC of one chain. The key fixes its peers and all its luck."""

    def step(carry: tuple[ArrayState, jax.Array], keys: jax.Array) -> tuple[Any, Any]:
        state, memory = carry
        memory, logits = gru(weights, memory, state.observations[0])
        state, played = env.step(keys[0], state, jax.random.categorical(keys[1], logits)[None])
        return (state, memory), played

    def batch(carry: tuple[ArrayState, jax.Array], key: jax.Array) -> tuple[Any, jax.Array]:
        keys = jax.random.split(key, (env.task.horizon + 1, 2))
        (state, memory), steps = jax.lax.scan(step, carry, keys[1:])
        return (env.learn(keys[0, 0], state, steps), memory), steps.rewards[:, 0].mean()

    keys = jax.random.split(key, env.task.chain_length + 2)
    start = env.reset(keys[0], 1), jnp.zeros((env.task.episodes_per_update, HIDDEN))
    return jax.lax.scan(batch, start, keys[1:])[1][1:].sum()


class Adam(NamedTuple):
    mean: Any
    square: Any
    steps: Any


def new_adam(weights: Weights) -> Adam:
    zeros = jnp.zeros_like(ravel_pytree(weights)[0])
    return Adam(zeros, zeros, np.int32(0))


@partial(jax.jit, static_argnames=("env", "pairs"))
def evolve(
    env: FunctionalEnv, pairs: int, weights: Weights, adam: Adam, key: jax.Array, lr: float
) -> tuple[Weights, Adam, jax.Array]:
    """Adam's step up the mean of ε (F(θ + σε) − F(θ − σε)) / 2σ, and the members' mean AUC."""
    centre, unravel = ravel_pytree(weights)

    def pair(change: jax.Array, luck: jax.Array) -> jax.Array:
        members = centre + NOISE * jnp.stack([change, -change])
        return jax.vmap(lambda member: fitness(env, unravel(member), luck))(members)

    keys = jax.random.split(key, 1 + pairs)
    changes = jax.random.normal(keys[0], (pairs, len(centre)))
    aucs = jax.vmap(pair)(changes, keys[1:])  # One key serves both members of a pair.
    gradient = (aucs[:, 0] - aucs[:, 1]) @ changes / (2 * NOISE * pairs)
    mean, square = 0.9 * adam.mean + 0.1 * gradient, 0.999 * adam.square + 0.001 * gradient**2
    steps = adam.steps + 1
    direction = mean / (1 - 0.9**steps) / (jnp.sqrt(square / (1 - 0.999**steps)) + 1e-8)
    return unravel(centre + lr * direction), Adam(mean, square, steps), aucs.mean()


class ShaperAgent:
    """The trained network as an agent. It plays in NumPy, which is quicker for single steps."""

    def __init__(self, weights: Weights) -> None:
        self.weights = jax.tree.map(np.asarray, weights)

    def reset(self, rng: np.random.Generator) -> None:
        self.rng, self.memory = rng, np.zeros((1, HIDDEN), np.float32)

    def act(self, observations: np.ndarray, step: int = 0) -> np.ndarray:
        self.memory, logits = gru(self.weights, self.memory, observations, np)
        return (logits + self.rng.gumbel(size=logits.shape)).argmax(axis=1)


class JaxShaper:
    """The method as an algorithm for the runner, which supplies the sizes and the rate."""

    defaults: ClassVar = {
        "train.episodes": 8,
        "train.chains": 28_800,
        "train.chains_per_step": 48,
        "train.validate_every": 14_400,
        "train.lr": 0.08,
    }

    def __init__(self, config: Config) -> None:
        if config.options or config.train.selves:
            raise ValueError("JaxShaper takes no options, and cannot meet its selves.")
        self.env_of = cache(partial(functional_env, backend="jax"))  # A new one compiles again.
        self.weights = initial_weights(self.env_of(config.task), jax.random.key(config.seed))
        self.adam, self.lr = new_adam(self.weights), config.train.lr

    def train(self, round: Round) -> dict[str, float]:
        env, (pairs, odd) = self.env_of(round.task), divmod(len(round.indices), 2)
        key, lr = jax.random.key(round.rng().integers(2**31)), self.lr * (1 - round.progress)
        self.weights, self.adam, auc = evolve(env, pairs + odd, self.weights, self.adam, key, lr)
        # The last pair of an odd round plays one chain beyond the budget.
        return {"auc": float(auc), "lookahead_steps": odd * round.task.steps_per_chain}

    def agent(self) -> ShaperAgent:
        return ShaperAgent(self.weights)

    def state_dict(self) -> dict[str, np.ndarray]:
        moments = {f"training/{name}": x for name, x in self.adam._asdict().items()}
        return jax.tree.map(np.asarray, self.weights | moments)

    def load_state_dict(self, state: Mapping[str, np.ndarray]) -> None:
        self.weights = {name: state[name] for name in self.weights}
        self.adam = Adam(*(state[f"training/{name}"] for name in Adam._fields))


def train(env: FunctionalEnv, seed: int, rounds: int = 600, pairs: int = 24) -> ShaperAgent:
    first, *keys = jax.random.split(jax.random.key(seed), 1 + rounds)
    weights = initial_weights(env, first)
    adam = new_adam(weights)
    for number, key in enumerate(keys):
        weights, adam, auc = evolve(env, pairs, weights, adam, key, 0.08 * (1 - number / rounds))
        if number % 50 == 0:
            print(f"Round {number}: training AUC {auc:.2f}")
    return ShaperAgent(weights)


if __name__ == "__main__":
    league = functional_env("ipd", "jax", population="league", episodes_per_update=8)
    agent = train(league, seed=int(sys.argv[1]) if sys.argv[1:] else 0)
    print(f"Trained in {time.process_time():.0f} core-seconds.")
    print(evaluate(agent, "ipd", "val", population="league"))
