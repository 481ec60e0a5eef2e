"""The PettingZoo views, in which the user drives every seat that is no peer."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.utils import seeding
from pettingzoo import ParallelEnv
from pettingzoo.utils.conversions import parallel_to_aec_wrapper

from marl_nonstationary_envs._support.checks import whole_number
from marl_nonstationary_envs.chain.chain import Step
from marl_nonstationary_envs.games.encoding import Encoding
from marl_nonstationary_envs.interfaces.chain_driver import ChainDriver
from marl_nonstationary_envs.interfaces.driver import (
    DrivenEnvironment,
    metadata_of,
    task_of,
)


class PeerLearningParallelEnv(DrivenEnvironment, ParallelEnv[str, Any, Any]):
    """See `parallel_env`."""

    def __init__(
        self,
        game: Any = None,
        n_peers: int | None = None,
        render_mode: str | None = None,
        one_hot: bool = False,
        padded: bool = True,
        **settings: Any,
    ) -> None:
        self.task = task = task_of(game, settings)
        self._padded = padded
        most = task.n_players - 1
        n_peers = most if n_peers is None else whole_number(n_peers, "n_peers", 0, most)
        self.metadata = {**metadata_of(task), "name": f"peer_learning_{task.name}_v0"}
        self._drivers = [ChainDriver(task, n_peers, 1, render_mode)]
        self.render_mode = self._drivers[0].render_mode
        self._encodings = [Encoding(task.game, one_hot, seat) for seat in range(task.n_players)]
        self._seats = {f"player_{seat}": seat for seat in range(task.n_players - n_peers)}
        self.possible_agents = list(self._seats)
        self.agents: list[str] = []
        self._ending: Step | None = None
        self.observation_spaces = {
            agent: self._encodings[seat].space() for agent, seat in self._seats.items()
        }
        self.action_spaces = {
            agent: task.game.action_space(seat) for agent, seat in self._seats.items()
        }
        self._flatteners = [Encoding(task.game, True, seat) for seat in range(task.n_players)]
        self.state_space = spaces.flatten_space(
            spaces.Tuple([flatten.space() for flatten in self._flatteners])
        )

    @cached_property
    def np_random(self) -> np.random.Generator:
        """Made on first use, so that copies of an unseeded environment draw different peers."""
        return seeding.np_random()[0]

    def observation_space(self, agent: str) -> spaces.Space[Any]:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> spaces.Space[Any]:
        return self.action_spaces[agent]

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, Any], dict[str, dict]]:
        driver = self._drivers[0]
        peers = driver.chosen_peers(options)
        if seed is not None:
            self.np_random, _ = seeding.np_random(whole_number(seed, "seed", 0))
        driver.begin(self.np_random, seed, options, peers)
        self.agents = list(self.possible_agents)
        shown, ending, self._ending = driver.opening(), self._ending, None
        if ending is not None and seed is None:
            # SuperSuit lays this info over that of the last step, whose news would be lost.
            shown = ending._replace(chain_step=shown.chain_step)
        return self._observed(driver.chain.observations), self._infos(shown)

    def step(self, actions: Mapping[str, Any]) -> tuple[dict, dict, dict, dict, dict]:
        driver, agents = self._drivers[0], self.agents
        if agents and not (isinstance(actions, Mapping) and set(actions) == set(agents)):
            given = list(actions) if isinstance(actions, Mapping) else actions
            raise ValueError(f"Give a dict with one action for each of {agents}, not {given!r}.")
        check = self.task.game.checked_actions
        step = driver.step([check(actions[agent], (), self._seats[agent]) for agent in agents])
        if not self._padded:
            step = driver.without_padding(step)
        terminated = dict.fromkeys(agents, False)
        truncated = terminated.copy()
        if step.truncated:
            self.agents, self._ending = [], step
            terminated = {x: bool(driver.terminated(step, self._seats[x])[0]) for x in agents}
            truncated = {x: self._padded or not terminated[x] for x in agents}
        return (
            self._observed(step.observations),
            dict(zip(agents, step.rewards[:, 0].tolist(), strict=False)),
            terminated,
            truncated,
            self._infos(step),
        )

    def action_masks(self, agent: str = "player_0") -> np.ndarray:
        """Booleans (actions,) of what an agent may do in the next step."""
        return self._drivers[0].action_masks(self._seats[agent])[0]

    def state(self) -> np.ndarray:
        """Every seat's observation, the peers' too, in one vector. Finite states are one-hot."""
        pairs = zip(self._flatteners, self._drivers[0].chain.observations[:, 0], strict=True)
        return np.concatenate([flatten(seen) for flatten, seen in pairs])

    def _observed(self, observations: np.ndarray) -> dict[str, Any]:
        return {name: self._encodings[s](observations[s, 0]) for name, s in self._seats.items()}

    def _infos(self, step: Step) -> dict[str, dict]:
        info = self._drivers[0].info
        return {
            agent: info(
                step._replace(actions=step.actions.copy(), rewards=step.rewards.copy()), seat
            )
            for agent, seat in self._seats.items()
        }


class PeerLearningAecEnv(parallel_to_aec_wrapper[str, Any, Any]):
    """PettingZoo's own conversion, which here refuses a bad action in the turn that gives it."""

    def reset(self, seed: int | None = None, options: dict[str, Any] | None = None) -> None:
        self.unwrapped._ending = None  # Here `last()` has shown it, and would count it twice.
        super().reset(seed, options)

    def action_masks(self, agent: str | None = None) -> np.ndarray:
        """Booleans (actions,) of what an agent may do: by default, the one whose turn it is."""
        return self.unwrapped.action_masks(agent or self.agent_selection)

    def step(self, action: Any) -> None:
        if not (self.terminations[self.agent_selection] or self.truncations[self.agent_selection]):
            self.unwrapped.task.game.checked_actions(
                action, (), self.possible_agents.index(self.agent_selection)
            )
        super().step(action)


def parallel_env(
    game: Any = None, n_peers: int | None = None, **kwargs: Any
) -> PeerLearningParallelEnv:
    """Return a PettingZoo parallel environment.

    Args:
        game: A game, as `make_task` takes it.
        n_peers: How many of the last seats are learning peers; by default all but one. With 0
            it is the plain game. The other seats are `player_0`, `player_1` and so on.
        **kwargs: Those of the Gymnasium environments.
    """
    return PeerLearningParallelEnv(game, n_peers, **kwargs)


def aec_env(game: Any = None, n_peers: int | None = None, **kwargs: Any) -> PeerLearningAecEnv:
    """Return `parallel_env` in PettingZoo's turn-by-turn form. Moves stay simultaneous."""
    return PeerLearningAecEnv(parallel_env(game, n_peers, **kwargs))
