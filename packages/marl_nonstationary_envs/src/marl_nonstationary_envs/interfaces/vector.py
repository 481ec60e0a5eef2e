"""The native Gymnasium vector view: parallel episodes that share their learning peers."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from marl_nonstationary_envs._support.checks import whole_number
from marl_nonstationary_envs.chain.chain import Step
from marl_nonstationary_envs.games.encoding import Encoding
from marl_nonstationary_envs.games.seats import dense, side_by_side
from marl_nonstationary_envs.interfaces.array_driver import ArrayDriver
from marl_nonstationary_envs.interfaces.chain_driver import ChainDriver
from marl_nonstationary_envs.interfaces.driver import (
    DrivenEnvironment,
    metadata_of,
    task_of,
)
from marl_nonstationary_envs.task import MAX_BATCH_BYTES

MAX_CHAINS = 4096


class PeerLearningVectorEnv(DrivenEnvironment, VectorEnv[Any, Any, np.ndarray]):
    """`num_envs` episodes in step with each other.

    If `num_envs` divides K, they all belong to one chain. If K divides it, each run of K copies
    has its own chain. The step after an episode's last one resets: it ignores the actions, gives
    reward 0, and teaches the peers nothing. Other arguments are those of the single environment,
    but the copies stay in step, so their episodes are always padded.
    """

    def __init__(
        self,
        game: Any = None,
        num_envs: int = 1,
        render_mode: str | None = None,
        one_hot: bool = False,
        max_episode_steps: int | None = None,
        padded: bool = True,
        **settings: Any,
    ) -> None:
        task = task_of(game, settings)
        if max_episode_steps is not None and 0 < max_episode_steps < task.horizon:
            warnings.warn(
                f"max_episode_steps shortens the horizon from {task.horizon} steps, which makes "
                "this another task. Set horizon instead.",
                stacklevel=2,
            )
            task = task.replace(horizon=max_episode_steps)
        self.task = task
        self.num_envs = whole_number(num_envs, "num_envs", 1)
        per_update = task.episodes_per_update
        if per_update % num_envs and num_envs % per_update:
            raise ValueError(
                f"num_envs must divide episodes_per_update ({per_update}) or be a multiple of "
                f"it, and {num_envs} is neither."
            )
        self._width = min(self.num_envs, per_update)
        most_chains = min(MAX_CHAINS, MAX_BATCH_BYTES // task.batch_bytes)
        whole_number(num_envs, "With these settings, num_envs", 1, most_chains * per_update)
        chains = num_envs // self._width
        self._drivers = self._one_by_one = [
            ChainDriver(task, task.n_players - 1, self._width, render_mode) for _ in range(chains)
        ]
        self._all_at_once = ArrayDriver.of(task, chains) if chains > 1 and not render_mode else None
        self.metadata = {**metadata_of(task), "autoreset_mode": AutoresetMode.NEXT_STEP}
        self.render_mode = self._drivers[0].render_mode
        self._encode = Encoding(task.game, one_hot)
        self.single_observation_space = self._encode.space()
        self.single_action_space = task.game.action_space()
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space = batch_space(self.single_action_space, num_envs)
        self._resets_next = self._has_begun = False

    def reset(
        self, *, seed: int | Sequence[Any] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        if not np.all((options or {}).get("reset_mask", True)):
            raise ValueError("The copies share their peers and reset together. Drop reset_mask.")
        if isinstance(seed, Sequence):  # One per copy, as Gymnasium's own vectors take them.
            if len(seed) != self.num_envs:
                raise ValueError(
                    f"Give one seed, or a list of {self.num_envs}, not of {len(seed)}."
                )
            seeds = [whole_number(each, "Each seed", 0) for each in seed if each is not None]
            seed = int(np.random.SeedSequence(seeds).generate_state(1)[0]) if seeds else None
        elif seed is not None:
            seed = whole_number(seed, "The one seed of all copies", 0)
        peers = self._drivers[0].chosen_peers(options)
        super().reset(seed=seed)
        if peers is not None:
            self._drivers = self._one_by_one
        elif self._all_at_once and (seed is not None or not self._has_begun):
            self._drivers = [self._all_at_once]
        self._has_begun = True
        for driver in self._drivers:
            driver.begin(self.np_random, seed, options, peers)
        self._resets_next = False
        opening = _joined([driver.opening() for driver in self._drivers])
        return self._encode(opening.observations[0]), self._info(opening)

    def step(self, actions: Any) -> tuple[Any, np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]:
        never = np.zeros(self.num_envs, dtype=bool)
        if self._resets_next:
            observations, info = self.reset()
            return observations, np.zeros(self.num_envs), never, never.copy(), info
        step = self._step_chains(actions)
        self._resets_next = step.truncated
        truncated, info = never | step.truncated, self._info(step)
        terminated = never
        if step.truncated:
            terminated = np.concatenate([driver.terminated(step) for driver in self._drivers])
        return self._encode(step.observations[0]), step.rewards[0], terminated, truncated, info

    def action_masks(self) -> np.ndarray:
        """Booleans (num_envs, actions) of what the next step may do."""
        return np.concatenate([driver.action_masks() for driver in self._drivers])

    def render(self) -> tuple[Any, ...] | None:
        if self.render_mode is None:
            return None
        return tuple(s.render(episode) for s in self._drivers for episode in range(self._width))

    def _step_chains(self, actions: Any) -> Step:
        checked = self.task.game.checked_actions(actions, (self.num_envs,))
        if len(self._drivers) == 1:
            return self._drivers[0].step((checked,))
        shares = zip(self._drivers, np.split(checked, len(self._drivers)), strict=True)
        return _joined([driver.step((share,)) for driver, share in shares])

    def _info(self, step: Step) -> dict[str, Any]:
        """Gymnasium's layout: an array per key, and a mask `_key` of the copies that have it."""
        info = {
            "peer_actions": dense(step.actions[1:]).swapaxes(0, 1),
            "peer_rewards": step.rewards[1:].T,
        }
        for key in ("chain_step", "peers_updated", "chain_done"):
            info[key] = np.array(getattr(step, key)).repeat(self.num_envs)
        if self.task.game.runs_users_code:
            parts = [driver.restrictions(0) for driver in self._drivers]
            for key, found in {key: x for part in parts for key, x in part.items()}.items():
                info[key] = np.concatenate([part.get(key, np.ones_like(found)) for part in parts])
        masks = np.empty((len(info), self.num_envs), dtype=bool)
        masks.fill(True)  # `np.ones` takes three times as long.
        return info | {f"_{key}": masks[row] for row, key in enumerate(info)}


def _joined(steps: list[Step]) -> Step:
    """The episodes of several chains, which keep the same clock, side by side."""
    return steps[0]._replace(
        observations=side_by_side([step.observations for step in steps]),
        actions=side_by_side([step.actions for step in steps]),
        rewards=side_by_side([step.rewards for step in steps]),
    )


def vector_env(game: Any, num_envs: int, **kwargs: Any) -> PeerLearningVectorEnv:
    """Return what `gymnasium.make_vec` does, for any game that `make_task` takes."""
    return PeerLearningVectorEnv(game, num_envs, **kwargs)
