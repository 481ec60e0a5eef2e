"""What a game's module declares. General code asks a game about itself, not for its name."""

import inspect
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np
from gymnasium import spaces

from marl_nonstationary_envs._support.checks import known_name, shown
from marl_nonstationary_envs.games.protocol import Episodes
from marl_nonstationary_envs.games.transitions import Transitions
from marl_nonstationary_envs.games.words import GameWords
from marl_nonstationary_envs.peers.policy import Policy
from marl_nonstationary_envs.populations.population import Population
from marl_nonstationary_envs.trajectory import Trajectory

FIXED_PAYOFFS = "This game has fixed payoffs. For your own, use matrix_game."
NO_OPTIONS = "This game takes no game_kwargs. Leave them out."


class ActionScale(NamedTuple):
    """The quantity that finite actions stand for: its name, its values (A,) and named levels."""

    name: str
    values: np.ndarray
    marks: Mapping[str, float]


class BaseGame(ABC):
    """A `Game` with all that makes it a benchmark. Its Discretes start at 0, and Boxes are flat.

    Attributes:
        env_id: Its id in the registries of Gymnasium and PettingZoo, if it has one.
        defaults: Where its task departs from the defaults of `Task`.
        population_names: Those that `population` knows.
        scripts: Builds each scripted agent, by name, from the game.
        score_name: What `score` measures.
        reward_scale: The factor on the rewards that players learn from.
        chains_per_persona: How often `evaluate` plays each persona by default.
        action_names: A name for each action, if every seat's are finite.
        action_scale: What those actions stand for, if they are levels of one quantity.
        picture_key: How to tell the seats apart in an `rgb_array` frame.
        input_spreads: The standard deviations of asinh(observation) in random play, if known.
        is_finite: Whether its peers are tables, and its rules are given as `transitions`.
        is_matrix: Whether it is finite, and its state is the last joint action.
        runs_users_code: Whether it plays a user's PettingZoo environment or `Game`. Only then do
            its episodes have `alive`, `acting` and `masks`.
        masked: Whether its episodes are known to have `masks`. A user's may get them at any step.
        ends_early: Whether its episodes are known to have `alive`.
        takes_turns: Whether one seat acts at a time.
        state_features: (states, features) of zeros and ones, if finite states are made of parts.
        persona_shape: The shape of one persona.
        factory: The `Factory` of a user's game.
        fingerprint: A short hash that tells versions of a user's game apart, in any process.
    """

    env_id: ClassVar[str | None] = None
    defaults: Mapping[str, Any] = {}
    population_names: tuple[str, ...] = ("standard",)
    scripts: Mapping[str, Callable[[Any], Any]] = {}
    score_name = "episode return"
    reward_scale = 1.0
    chains_per_persona = 1
    action_names: tuple[str, ...] = ()
    action_scale: ActionScale | None = None
    render_modes: tuple[str, ...] = ()
    picture_key = ""
    input_spreads: np.ndarray | float = 1.0
    is_finite = is_matrix = runs_users_code = masked = ends_early = takes_turns = False
    n_players = 2
    persona_shape: tuple[int, ...]
    transitions: Transitions
    state_names: list[str]
    state_features: np.ndarray | None = None
    factory: Any
    fingerprint: str | None = None

    @classmethod
    def build(cls, n_players: int, payoffs: Any, options: Mapping[str, Any]) -> "BaseGame":
        """The game under a task's settings. `options` are its `game_kwargs`."""
        return cls.from_options(n_players, payoffs, options)

    @classmethod
    def implied_by(cls, settings: Mapping[str, Any]) -> dict[str, Any]:
        """The defaults that follow from a user's other settings."""
        return {}

    @classmethod
    def from_options(cls, n_players: int, payoffs: Any, options: Mapping[str, Any]) -> "BaseGame":
        """`build` for a game with fixed players and payoffs, which is made from the options."""
        if payoffs is not None:
            raise ValueError(FIXED_PAYOFFS)
        if n_players != cls.n_players:
            raise ValueError("This game has two players. Only symmetric matrix games take more.")
        known = inspect.signature(cls).parameters
        if options and not known:
            raise ValueError(NO_OPTIONS)
        return cls(**{known_name(key, known, "game_kwargs key"): x for key, x in options.items()})

    @abstractmethod
    def observation_space(self, seat: int = 0) -> spaces.Space[Any]:
        """A new copy of one seat's observation space."""

    @abstractmethod
    def action_space(self, seat: int = 0) -> spaces.Space[Any]:
        """A new copy of one seat's action space."""

    @abstractmethod
    def start(self, episodes: int, rng: np.random.Generator) -> Episodes:
        """Begin this many episodes."""

    @abstractmethod
    def population(self, name: str) -> Population:
        """The population of one of the game's `population_names`."""

    @abstractmethod
    def peer_policy(self, seat: int) -> Policy:
        """The family of the policy of a peer in this seat."""

    @abstractmethod
    def untrained_parameters(self, seat: int, rng: np.random.Generator) -> np.ndarray:
        """Parameters of a peer's policy that has learned nothing yet."""

    def script(self, name: str) -> Any:
        """A new agent that plays one of the game's `scripts`."""
        if not self.scripts:
            raise ValueError(
                f"This game has no scripts, so {shown(name)} must be given as an agent."
            )
        return self.scripts[known_name(name, self.scripts, "script")](self)

    def renewed(self) -> "BaseGame":
        """The game as its factory makes it now. One that is data cannot have changed."""
        return self

    def parameters_of(self, persona: np.ndarray, seat: int) -> np.ndarray:
        """Where a peer in this seat starts."""
        return persona.copy()

    def persona_of(self, parameters: Sequence[np.ndarray]) -> np.ndarray:
        """The inverse of `parameters_of`, from the parameters of the seats after the first."""
        return parameters[0].copy()

    def score(self, rewards: np.ndarray) -> float:
        """The benchmark's score for one seat's rewards (H, K)."""
        return float(rewards.sum(axis=0).mean())

    def measures(self, batch: Sequence[Trajectory]) -> dict[str, float]:
        """What else is worth knowing of a batch, by name. It has a trajectory for each seat."""
        return {}

    def words(self, seat: int) -> GameWords | None:
        """The game in words, if it is finite."""
        return None

    def review(self, episodes: Any, horizon_is_guess: bool, replay: bool) -> None:  # noqa: B027
        """Check finished episodes, and with `replay` that they repeat. Ours need no check."""

    def close(self, episodes: Any) -> None:  # noqa: B027
        """Free what these episodes hold, if any are given, and whatever is spare."""

    @cached_property
    def shows_states(self) -> bool:
        """Whether it is finite, and seat 0 sees its states by number, as compiled play needs."""
        return self.is_finite and isinstance(self.observation_space(), spaces.Discrete)

    @cached_property
    def action_spaces(self) -> list[Any]:
        """Every seat's action space, shared: do not seed or sample them."""
        return [self.action_space(seat) for seat in range(self.n_players)]

    @cached_property
    def action_forms(self) -> list[tuple[tuple[int, ...], Any]]:
        """The shape and type in which each seat's actions are kept."""
        return [(space.shape, float if space.shape else np.int64) for space in self.action_spaces]

    def checked_actions(self, actions: object, shape: tuple[int, ...], seat: int = 0) -> np.ndarray:
        """Return an array of `shape` actions, or raise `ValueError`."""
        array, joints = np.asarray(actions), self.action_forms[seat][0]
        if array.shape != (wanted := shape + joints):
            form = f"have shape {wanted}" if wanted else "be one integer"
            raise ValueError(f"The action must {form}, but has shape {array.shape}.")
        if joints:
            if array.dtype.kind not in "fiub" or not (  # For one action, Python is quicker.
                np.isfinite(array).all() if shape else all(map(math.isfinite, array.tolist()))
            ):
                raise ValueError("Actions must be finite numbers. They are clipped to their space.")
            return array
        space = self.action_spaces[seat]
        if array.dtype.kind in "iub":
            array = array.astype(np.int64, copy=False)
            # Read as unsigned, a negative action is huge, so one argmax finds any that is outside.
            extreme = array.item(array.view(np.uint64).argmax()) if shape else array.item()
            if 0 <= extreme < int(space.n):
                return array
        elif array.dtype.kind == "f" and np.isin(array, range(space.n)).all():
            return array.astype(np.int64)  # Tianshou, for one, sends 0.0 and 1.0.
        names = [f"{i}={name}" for i, name in enumerate(self.action_names) if name != str(i)]
        legend = f" ({', '.join(names)})" if names else ""
        raise ValueError(
            f"Actions must be integers from 0 to {space.n - 1}{legend}, "
            f"not {shown(array.tolist())}."
        )

    def applied_actions(self, actions: Any) -> Any:
        """A new copy of all seats' actions, as the game carries them out."""
        return actions.copy()
