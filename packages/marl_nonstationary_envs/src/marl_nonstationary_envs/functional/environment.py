"""The benchmark as three pure functions: `reset`, `step` and `learn`."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from marl_nonstationary_envs._support.arrays import BACKENDS, Array, backend_named, backend_of
from marl_nonstationary_envs._support.checks import known_name, shown, whole_number
from marl_nonstationary_envs.functional.array_chains import (
    ArrayChains,
    ArrayState,
    ArrayStep,
    why_no_array_form,
)
from marl_nonstationary_envs.task import MAX_BATCH_BYTES, Task, make_task

_HOW_TO_INSTALL = {
    "torch": "Run: pip install torch",
    "jax": 'Install again with the extra `jax`, as in pip install -c constraints.txt ".[jax]".',
}


class FunctionalEnv:
    """Many chains in step with each other. Make one with `functional_env`.

    No method changes its arguments, except that a NumPy or torch generator moves on. In JAX they
    work inside `jit`, `vmap` and `scan`, and each call needs a new key.

    Attributes:
        task: The settings, such as `horizon` and `chain_length`.
        n_states, n_actions: The sizes of a seat's table.
    """

    def __init__(self, task: Task, backend: str, n_peers: int, device: Any = None) -> None:
        self.task, self._n_peers = task, n_peers
        self.n_states, self.n_actions = task.game.persona_shape
        self._backend = backend_named(backend)
        self._chains = ArrayChains(task, n_peers, self._backend, device)
        self._float = self._backend.asarray(np.zeros(()), device)

    def reset(self, key: Any, chains: int) -> ArrayState:
        """Draw the peers of this many chains from the task's split, and begin their first batch."""
        count, n_peers = whole_number(chains, "chains", 1), self._n_peers
        if (size := 8 * count * n_peers * self._chains.peers.memory_width) > MAX_BATCH_BYTES:
            raise ValueError(
                f"The peers' rules would keep {size / 1024**3:,.1f} GiB for {count:,} chains, and "
                f"the limit is {MAX_BATCH_BYTES // 1024**3} GiB. Use fewer chains."
            )
        episodes = self.task.episodes_per_update
        draws = self._draws(key, (count * (n_peers + episodes),))
        for_peers, for_episodes = draws[: count * n_peers], draws[count * n_peers :]
        places = self._chains.below(len(self._chains.peers.personas), for_peers)
        states = self._chains.first_states(for_episodes.reshape(count, episodes))
        return self._chains.start(places.reshape(n_peers, count), states)

    def step(self, key: Any, state: ArrayState, actions: Array) -> tuple[ArrayState, ArrayStep]:
        """Play your actions (chains, K), or (seats, chains, K) if you play several seats.

        An action out of range raises `ValueError`. Inside a JAX trace or on a GPU, where it cannot
        be read, it makes that episode's rewards in this step NaN.
        """
        xp, own = self._backend.xp, self._checked_actions(actions, state)
        readable = self._backend.can_read(own)
        if readable and not 0 <= int(own.min()) <= int(own.max()) < self.n_actions:
            raise ValueError(f"Actions must be integers from 0 to {self.n_actions - 1}.")
        n_peers, has_chance = self._n_peers, self._chains.has_chance
        draws = self._draws(key, (n_peers + has_chance, *state.views.shape[1:]))
        chance = draws[n_peers] if has_chance else None
        if readable:
            return self._chains.advance(state, own, draws[:n_peers], chance)
        is_action = (own >= 0) & (own < self.n_actions)
        state, step = self._chains.advance(state, own * is_action, draws[:n_peers], chance)
        rewards = xp.where(xp.all(is_action, axis=0), step.rewards, np.nan)
        return state, step._replace(rewards=rewards)

    def learn(
        self, key: Any, state: ArrayState, steps: ArrayStep | Sequence[ArrayStep]
    ) -> ArrayState:
        """Update the peers, and begin the next batch. A chain goes on for as long as you call this.

        Args:
            steps: The batch's H steps, as a list or stacked on a first axis, as `scan` gives them.
        """
        if not isinstance(steps, ArrayStep):
            if not (isinstance(steps, Sequence) and steps and isinstance(steps[0], ArrayStep)):
                raise ValueError(f"steps must hold what step() returned, not {shown(steps)}.")
            steps = ArrayStep(*map(self._backend.xp.stack, zip(*steps, strict=True)))
        wanted = (self.task.horizon, *state.views.shape)
        for field in steps:
            if tuple(field.shape) != wanted:
                raise ValueError(
                    f"steps must have the shape (H, players, chains, K) = {wanted}, not "
                    f"{tuple(field.shape)}. Stack the batch's H steps on a first axis."
                )
        states = self._chains.first_states(self._draws(key, state.views.shape[1:]))
        of_peers = ArrayStep(*(field[:, self._chains.n_own :] for field in steps))
        return self._chains.learn(state, of_peers, states)

    def _draws(self, key: Any, shape: Sequence[int]) -> Array:
        if not self._backend.is_key(key):
            raise ValueError(
                f"With the backend {self._backend.name}, the key must be {self._backend.key_kind}, "
                f"not {shown(key)}."
            )
        return self._backend.uniform(key, tuple(shape), self._float)

    def _checked_actions(self, actions: Array, state: ArrayState) -> Array:
        """The actions as (own seats, chains, K)."""
        xp, n_own = self._backend.xp, self._chains.n_own
        if not (hasattr(actions, "dtype") and backend_of(actions) is self._backend):
            raise ValueError(
                f"Actions must be an array of {self._backend.name}, not a {type(actions).__name__}."
            )
        shape = (n_own, *state.views.shape[1:])
        if tuple(actions.shape) != (wanted := shape[1:] if n_own == 1 else shape):
            axes = "(chains, K)" if n_own == 1 else "(seats, chains, K)"
            raise ValueError(
                f"Actions must have the shape {axes} = {wanted}, not {tuple(actions.shape)}."
            )
        if actions.dtype != state.views.dtype:
            if not (actions.dtype == xp.bool or xp.isdtype(actions.dtype, "integral")):
                raise ValueError(f"Actions must be integers, not {actions.dtype}.")
            actions = xp.astype(actions, state.views.dtype)
        return actions.reshape(shape)


def functional_env(
    game: Any,
    backend: str = "numpy",
    *,
    n_peers: int | None = None,
    device: Any = None,
    **settings: Any,
) -> FunctionalEnv:
    """Return a finite game and its learning peers as functions over arrays.

    Args:
        game: A matrix game, the Coin Game, pricing, a `TableGame`, or the `Task` of one.
        backend: "numpy", "torch" or "jax". Floats are float64 in NumPy, and in the other two of
            the library's default type.
        n_peers: How many of the last seats are learning peers; by default all but one. With 0 you
            play every seat.
        device: Where torch keeps the arrays. JAX uses its default device.
        **settings: Those of `make_task`. The peers must be tables or neural learners, with built-in
            rules.
    """
    task, backend = make_task(game, **settings), known_name(backend, BACKENDS, "backend")
    most = task.n_players - 1
    n_peers = most if n_peers is None else whole_number(n_peers, "n_peers", 0, most)
    if reason := why_no_array_form(task, n_peers):
        raise ValueError(reason)
    if device is not None and backend != "torch":
        raise ValueError(f"Only the backend torch takes a device. Leave it out for {backend}.")
    if n_peers < most and not task.game.shows_states:
        raise ValueError("Only the first seat can see planes. Leave game_kwargs or n_peers out.")
    try:
        backend_named(backend)
    except ImportError as error:
        raise ImportError(f"This needs {backend} ({error}). {_HOW_TO_INSTALL[backend]}") from None
    return FunctionalEnv(task, backend, n_peers, device)
