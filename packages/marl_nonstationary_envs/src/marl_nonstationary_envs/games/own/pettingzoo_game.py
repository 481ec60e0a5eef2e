"""A PettingZoo environment as a batched game: one environment for each episode."""

import weakref
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from gymnasium import spaces
from pettingzoo import AECEnv

from marl_nonstationary_envs._support.checks import shown
from marl_nonstationary_envs._support.global_generators import globals_seeded_by, seeded_globals
from marl_nonstationary_envs.games.own.infos import InfoTotals
from marl_nonstationary_envs.games.own.matches import start_match
from marl_nonstationary_envs.games.own.pool import Pool, close_all
from marl_nonstationary_envs.games.own.returned import MASK
from marl_nonstationary_envs.games.own.spaces import ActionConverter, ObservationConverter


class PettingZooGame:
    """Its seats are the environment's `possible_agents`, in order.

    Args:
        make: The factory, with its arguments.
        first: An environment that the factory has made.

    Attributes:
        used_globals: The global generators that the game uses. Each episode gets its own states.
    """

    def __init__(self, make: Callable[..., Any], first: Any) -> None:
        second = make()
        if first.unwrapped is second.unwrapped:
            raise ValueError(
                "The game's factory returns the same environment each time, but episodes are "
                "played side by side. Make a new one in each call."
            )
        self.make, self.pool = make, Pool(make, [first, second])
        self.users_class = type(first.unwrapped)
        # This also resets the environment, before which some have no spaces.
        self.used_globals = globals_seeded_by(lambda: first.reset(seed=0))
        if not getattr(first, "possible_agents", None):
            raise ValueError("The game has no possible_agents. List all its agents there.")
        self.seats = {agent: seat for seat, agent in enumerate(first.possible_agents)}
        self.takes_turns = isinstance(first, AECEnv)
        modes = getattr(first, "metadata", {}).get("render_modes", ())
        self.render_modes = tuple(mode for mode in modes if mode != "human")
        observed = [first.observation_space(agent) for agent in self.seats]
        self._is_boxed = [
            isinstance(x, spaces.Dict) and set(x) == {"observation"} for x in observed
        ]
        self.seen = [
            ObservationConverter(_without_mask(space), f"Seat {seat}'s observation space")
            for seat, space in enumerate(observed)
        ]
        self.played = [
            ActionConverter(first.action_space(agent), f"Seat {seat}'s action space")
            for agent, seat in self.seats.items()
        ]

    def start(self, episodes: int, rng: np.random.Generator) -> "PettingZooEpisodes":
        return PettingZooEpisodes(self, rng.integers(2**31, size=episodes).tolist())

    def split(self, seat: int, observed: Any, info: Any) -> tuple[Any, Any]:
        """A seat's observation in the form of its converter, and its mask or None."""
        if not (isinstance(observed, Mapping) and MASK in observed):
            return observed, (info or {}).get(MASK)
        return observed if self._is_boxed[seat] else _without_mask(observed), observed[MASK]

    def close(self) -> None:
        self.pool.close()


class PettingZooEpisodes:
    """The game's own episodes, for `OwnEpisodes` to check. Each has a seed and an environment.

    Args:
        render_mode: Make new environments in this mode, in place of borrowing them.
    """

    ends_early = True

    def __init__(
        self, game: PettingZooGame, seeds: list[int], render_mode: str | None = None
    ) -> None:
        self.game, self.seeds = game, seeds
        if render_mode is None:
            envs, self.close = game.pool.lend(self, len(seeds))
        else:
            envs = [_made_to_render(game.make, render_mode) for _ in seeds]
            self.close = weakref.finalize(self, close_all, list(envs))
        self.buffers = [converter.buffers(len(seeds)) for converter in game.seen]
        self._globals = [seeded_globals(game.used_globals, seed) for seed in seeds]
        self._matches, self.infos = [], InfoTotals()
        self._clear()
        for episode, (env, seed) in enumerate(zip(envs, seeds, strict=True)):
            with self._globals[episode]:
                self._matches.append(start_match(env, seed))
            self._read(episode)

    def step(self, actions: Any) -> np.ndarray:
        seats = self.game.seats
        chosen = list(map(ActionConverter.by_episode, self.game.played, actions))
        rewards = np.zeros(self.alive.shape)
        self._clear()
        for episode, match in enumerate(self._matches):
            if not match.acting:
                continue
            moves = {agent: chosen[seats[agent]][episode] for agent in match.acting}
            if self.game.used_globals:
                with self._globals[episode]:
                    paid = match.step(moves)
            else:
                paid = match.step(moves)
            for agent, reward in paid.items():
                rewards[seats[agent], episode] = reward
            self.infos.add_step(match.all_infos, seats)
            self._read(episode)
        return rewards

    def restarted(self, episode: int) -> tuple["PettingZooEpisodes", slice]:
        """That episode from its start, in another environment, and its place among these."""
        place = slice(episode, episode + 1)
        return PettingZooEpisodes(self.game, self.seeds[place]), place

    def render(self) -> Any:
        """The first episode as it stands."""
        return self._matches[0].env.render()

    def _clear(self) -> None:
        self.alive = np.zeros((len(self.game.seats), len(self.seeds)), dtype=bool)
        self.acting = self.alive.copy() if self.game.takes_turns else self.alive
        self.truncated = np.zeros_like(self.alive)
        self.masks: list[np.ndarray | None] = [None] * len(self.game.seats)

    def _read(self, episode: int) -> None:
        """Take in who plays on in one episode, and what they see and may do."""
        game, match, seats = self.game, self._matches[episode], self.game.seats
        for agent in match.playing:
            if agent not in seats:
                raise ValueError(
                    f"The game has an agent {shown(agent)}. Add it to possible_agents."
                )
            self.alive[seats[agent], episode] = True
        for agent in match.truncated:
            if agent in seats:
                self.truncated[seats[agent], episode] = True
        if game.takes_turns and match.acting:
            self.acting[seats[match.acting[0]], episode] = True
        for agent, observation in match.observations.items():
            if (seat := seats.get(agent)) is None:
                continue
            observation, mask = game.split(seat, observation, match.infos.get(agent))
            game.seen[seat].write(self.buffers[seat], episode, observation)
            if mask is not None and agent in match.acting:
                allowed = game.played[seat].mask(mask)
                if (masks := self.masks[seat]) is None:
                    masks = self.masks[seat] = np.ones((len(self.seeds), allowed.size), dtype=bool)
                masks[episode] = allowed


def _without_mask(observed: Any) -> Any:
    """A Dict space, or one of its values, without the mask. A lone "observation" comes bare."""
    if not (isinstance(observed, Mapping) and MASK in observed.keys()):  # noqa: SIM118
        return observed
    rest = {key: part for key, part in observed.items() if key != MASK}
    if rest.keys() == {"observation"}:
        return rest["observation"]
    return spaces.Dict(list(rest.items())) if isinstance(observed, spaces.Dict) else rest


def _made_to_render(make: Callable[..., Any], mode: str) -> Any:
    """A new environment in a render mode, even if its factory takes none."""
    try:
        return make(render_mode=mode)
    except TypeError:
        env = make()
    env.unwrapped.render_mode = mode
    return env
