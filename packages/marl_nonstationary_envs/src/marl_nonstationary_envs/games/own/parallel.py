"""A PettingZoo `ParallelEnv` as a batched `Game`: one environment for each episode."""

import warnings
import weakref
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from gymnasium import spaces
from pettingzoo import ParallelEnv


class ParallelGame:
    """Its seats are the environment's `possible_agents`, in order.

    Environments are costly to make, so those of finished episodes wait in `spare` for the next.
    """

    def __init__(self, make: Callable[..., ParallelEnv], first: ParallelEnv) -> None:
        if not getattr(first, "possible_agents", None):
            raise ValueError("The game has no possible_agents. List all its agents there.")
        self.make, self.spare = make, [first, make()]
        if first.unwrapped is self.spare[1].unwrapped:
            raise ValueError(
                "The game's factory returns the same environment each time, but episodes are "
                "played side by side. Make a new one in each call."
            )
        self.agents = list(first.possible_agents)
        self.n_players = len(self.agents)
        modes = getattr(first, "metadata", {}).get("render_modes", ())
        self.render_modes = tuple(mode for mode in modes if mode != "human")
        seen = [first.observation_space(agent) for agent in self.agents]
        self.wrapped = [
            isinstance(space, spaces.Dict) and set(space) == {"observation", "action_mask"}
            for space in seen
        ]
        self._seen = [s["observation"] if w else s for s, w in zip(seen, self.wrapped, strict=True)]
        self._played = [first.action_space(agent) for agent in self.agents]

    def observation_space(self, seat: int = 0) -> Any:
        return self._seen[seat]

    def action_space(self, seat: int = 0) -> Any:
        return self._played[seat]

    def start(self, episodes: int, rng: np.random.Generator) -> "ParallelEpisodes":
        return ParallelEpisodes(self, rng.integers(2**31, size=episodes).tolist())

    def borrow(self) -> ParallelEnv:
        try:
            return self.spare.pop()
        except IndexError:
            return self.make()


class ParallelEpisodes:
    """Many environments lose their state when copied, so a copy replays the seeds and actions."""

    def __init__(self, game: ParallelGame, seeds: list[int]) -> None:
        self._game, self.seeds = game, seeds
        self.history: list[Any] = []
        self._envs = [game.borrow() for _ in seeds]
        weakref.finalize(self, game.spare.extend, self._envs)
        self._seats = {agent: seat for seat, agent in enumerate(game.agents)}
        self._ended: list[set] = [set() for _ in seeds]
        self._playing: list[list] = [[] for _ in seeds]
        self._viewers: dict[tuple[str, int], tuple[ParallelEnv, int]] = {}
        self.observations = [
            np.full((len(seeds), *space.shape), getattr(space, "start", 0), space.dtype)
            for space in map(game.observation_space, range(game.n_players))
        ]
        self._renew()
        for episode, (env, seed) in enumerate(zip(self._envs, seeds, strict=True)):
            self._take_in(episode, *env.reset(seed=seed))

    def step(self, actions: Any) -> np.ndarray:
        chosen = [
            array.tolist() if array.ndim == 1 and array.dtype.kind == "i" else array
            for array in actions
        ]
        self.history.append(actions)
        rewards, seats = np.zeros(self.alive.shape), self._seats
        self._renew()
        for episode, (env, playing) in enumerate(zip(self._envs, self._playing, strict=True)):
            if not playing:
                continue
            moves = {agent: chosen[seats[agent]][episode] for agent in playing}
            seen, earned, terminated, truncated, infos = env.step(moves)
            for agent in playing:
                rewards[seats[agent], episode : episode + 1] = earned.get(agent, 0)
                if terminated.get(agent) or truncated.get(agent):
                    self._ended[episode].add(agent)
            if len(earned) > len(playing) and any(earned[x] for x in earned if x not in playing):
                warnings.warn(
                    "The game pays an agent whose episode has ended, and that reward is dropped. "
                    "Keep the agent in env.agents until it has been paid.",
                    stacklevel=1,
                )
            self._take_in(episode, seen, infos)
        return rewards

    def render(self, mode: str, episode: int) -> Any:
        """A further environment, made in that mode, follows the episode."""
        if (mode, episode) not in self._viewers:
            env = self._game.make(render_mode=mode)
            env.reset(seed=self.seeds[episode])
            self._viewers[mode, episode] = env, 0
        env, shown = self._viewers[mode, episode]
        for actions in self.history[shown:]:
            if env.agents:
                env.step({agent: actions[self._seats[agent]][episode] for agent in env.agents})
        self._viewers[mode, episode] = env, len(self.history)
        return env.render()

    def _renew(self) -> None:
        self.observations = [array.copy() for array in self.observations]
        self.alive = np.zeros((len(self._seats), len(self.seeds)), dtype=bool)
        self.masks: list[np.ndarray | None] = [None] * len(self._seats)

    def _take_in(self, episode: int, seen: Mapping, infos: Mapping) -> None:
        playing = [
            agent for agent in self._envs[episode].agents if agent not in self._ended[episode]
        ]
        self._playing[episode] = playing
        for agent in playing:
            self.alive[self._seats[agent], episode] = True
        for agent, observation in seen.items():
            if (seat := self._seats.get(agent)) is None:
                continue
            if self._game.wrapped[seat]:
                observation, mask = observation["observation"], observation["action_mask"]
            else:
                mask = infos.get(agent, {}).get("action_mask")
            self.observations[seat][episode] = observation
            if mask is not None:
                if (masks := self.masks[seat]) is None:
                    masks = self.masks[seat] = np.ones((len(self.seeds), len(mask)), dtype=bool)
                masks[episode] = mask
