"""A task: a game, its peers and the shape of a chain. Every benchmark setting is declared here."""

import dataclasses
import pickle
from collections.abc import Callable, Iterable, Mapping
from dataclasses import InitVar, dataclass
from functools import cached_property
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from marl_nonstationary_envs._support.checks import real_number, whole_number
from marl_nonstationary_envs._support.pickling import pickled
from marl_nonstationary_envs._support.seeding import independent_copy
from marl_nonstationary_envs.chain.agent_peer import AgentPersona
from marl_nonstationary_envs.chain.calibration import calibrated
from marl_nonstationary_envs.chain.seating import Sizes
from marl_nonstationary_envs.games import GAMES
from marl_nonstationary_envs.games.base import BaseGame
from marl_nonstationary_envs.games.names import game_name, is_users_game
from marl_nonstationary_envs.games.own.factories import Factory
from marl_nonstationary_envs.games.own.game import users_game
from marl_nonstationary_envs.games.own.settings import (
    checked_kwargs,
    defaults_of,
    with_other_kwargs,
)
from marl_nonstationary_envs.games.personas import check_fit, own_sizes, resolve_population
from marl_nonstationary_envs.games.seats import MAX_SEATS
from marl_nonstationary_envs.games.table_game import TableGame
from marl_nonstationary_envs.peers.peer import Peer, PeerRule
from marl_nonstationary_envs.peers.rules import (
    MAX_LR,
    PEER_RULES,
    check_learner,
    register_rule,
    registrations,
)
from marl_nonstationary_envs.populations.neural import NEURAL
from marl_nonstationary_envs.populations.population import Population, checked_split
from marl_nonstationary_envs.task_checks import (
    checked_rule,
    known_settings,
    named_or_checked_payoffs,
)

MAX_PLAYERS = 6
MAX_EPISODES = 1_000_000
MAX_HORIZON = 100_000
MAX_CHAIN_LENGTH = 100_000
MAX_BATCH_BYTES = 2 * 1024**3


@dataclass(frozen=True, eq=False)
class Task:
    """The checked settings of a benchmark. Make one with `make_task`.

    Attributes:
        name: One of `GAME_NAMES`, or the PettingZoo id or `module:factory` of your own game.
        split: The personas that peers are drawn from: "train", "val" or "test".
        population: The name of a built-in population, or a `Population`. A file's path or
            an array of personas is turned into the latter.
        episodes_per_update: K, the episodes in a batch. A population may bring its own K, H and L.
        horizon: H, the steps in an episode.
        chain_length: L, the peers' updates in a chain.
        discount: γ of the peers' returns.
        peer_lr: The peers' step size α. In your own game, the default is calibrated.
        peer_rule: A rule's name or a `PeerRule`. A persona's own rule and step size come first.
        n_players: The number of seats. Symmetric matrix games take up to six.
        payoffs: For "matrix_game": a named game, the row player's table of a symmetric game,
            {"per_seat": two tables} or {"pairs": a table of reward pairs}. Tables are indexed
            by seat 0's action, then seat 1's. Or {"by_cooperators": a cooperator's and a defector's
            payoffs}, each listed by the number of other players who cooperate.
        game_kwargs: The arguments of your own game's factory, or a built-in game's options.
        factory: That factory, if no import can find it.
        peer_speed: From 0 to 1, a factor on the step size of every peer that is not an agent.
        horizon_is_guess: Whether the horizon comes from random play of your own game. An episode
            that it cuts short is then an error.
        focus: The only personas of the split that are drawn, as `focused_on` sets them.
    """

    name: str
    split: str = "train"
    population: str | Population = "standard"
    episodes_per_update: int = 64
    horizon: int = 150
    chain_length: int = 7
    discount: float = 0.96
    peer_lr: float = 1.0
    peer_rule: str | PeerRule = "policy_gradient"
    n_players: int = 2
    payoffs: str | list | dict | None = None
    game_kwargs: dict[str, Any] | None = None
    factory: Callable[..., Any] | None = None
    peer_speed: float = 1.0
    horizon_is_guess: bool = False
    focus: tuple[int, ...] = ()
    built_game: InitVar[BaseGame | None] = None  # A user's game, if it has been made already.

    def __post_init__(self, built_game: BaseGame | None) -> None:
        def store(field: str, value: object) -> None:
            object.__setattr__(self, field, value)

        store("split", checked_split(self.split))
        for field, low, high in (
            ("episodes_per_update", 1, MAX_EPISODES),
            ("horizon", 1, MAX_HORIZON),
            ("chain_length", 1, MAX_CHAIN_LENGTH),
            ("n_players", 2, MAX_SEATS if is_users_game(self.name) else MAX_PLAYERS),
        ):
            store(field, whole_number(getattr(self, field), field, low, high))
        store("discount", real_number(self.discount, "discount", 0, 1))
        store("peer_lr", real_number(self.peer_lr, "peer_lr", 0, MAX_LR))
        store("peer_speed", real_number(self.peer_speed, "peer_speed", 0, 1))
        store("game_kwargs", checked_kwargs(self.game_kwargs))
        store("payoffs", named_or_checked_payoffs(self.payoffs))
        store("_game", self._checked_game(built_game))
        store("peer_rule", checked_rule(self.peer_rule, self.peer_lr, self.game.is_finite))
        store("population", resolve_population(self.population, self.name, self.game))
        if isinstance(self.population, Population) and self.population.has_learners:
            for index in range(len(self.population)):
                self._learner(*self.population.learner(index))
        if self.batch_bytes > MAX_BATCH_BYTES:
            raise ValueError(
                f"One batch would take {self.batch_bytes / 1024**3:,.1f} GiB, and the limit is "
                f"{MAX_BATCH_BYTES // 1024**3} GiB. Lower episodes_per_update or horizon."
            )

    def __deepcopy__(self, memo: dict) -> "Task":
        return self  # It never changes.

    def __getstate__(self) -> dict[str, Any]:
        """Rules that the user has registered travel with the task, to worker processes."""
        rules = registrations()
        return {**vars(self), "_rules": pickled(rules)} if rules else vars(self)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        for arguments in pickle.loads(vars(self).pop("_rules")) if "_rules" in state else ():
            register_rule(*arguments)

    @property
    def game(self) -> BaseGame:
        """The rules of play."""
        return self._game  # type: ignore[attr-defined]

    @property
    def personas(self) -> Population:
        """The whole population, of all splits."""
        if isinstance(self.population, Population):
            return self.population
        return self.game.population(self.population)

    @cached_property
    def discrete(self) -> bool:
        """Whether the agent's observations and actions are integers, as in the matrix games."""
        both = self.game.observation_space(), self.game.action_space()
        return all(isinstance(space, spaces.Discrete) for space in both)

    @cached_property
    def drawn_personas(self) -> np.ndarray:
        """The positions of the personas that peers are drawn from.

        Copies of the agent under test are left out, since only `evaluate` can seat them.
        """
        members = self.focus or self.personas.indices(self.split)
        return np.setdiff1d(members, list(self.personas.own_copies))

    @property
    def reward_scale(self) -> float:
        """The factor on the rewards that peers learn from."""
        return self.game.reward_scale

    @property
    def sizes(self) -> Sizes:
        return Sizes(
            self.horizon, self.episodes_per_update, self.chain_length, self.horizon_is_guess
        )

    @property
    def steps_per_batch(self) -> int:
        return self.episodes_per_update * self.horizon

    @property
    def steps_per_chain(self) -> int:
        return self.steps_per_batch * (self.chain_length + 1)

    @property
    def batch_bytes(self) -> int:
        """Roughly the memory that playing one batch and learning from it takes."""
        seats = map(self.game.observation_space, range(self.n_players))
        tables = self.game.is_finite and self.population != NEURAL
        widths = [] if self.game.is_finite else [8 * spaces.flatdim(seen) for seen in seats]
        numbers_per_step = 8 if tables else max([200, *widths])
        return 8 * numbers_per_step * self.n_players * self.steps_per_batch

    def replace(self, **changes: Any) -> "Task":
        """This task with some settings changed.

        In a user's game, a new `peer_rule` is calibrated again, unless `peer_lr` comes with it. New
        `game_kwargs` bring their own number of players, and horizon if that was the default.
        """
        return self._changed(known_settings(changes, SETTINGS), renew=False)

    def focused_on(self, personas: Iterable[int]) -> "Task":
        """This task for training, with peers drawn from these of its split's personas alone."""
        return self._changed({"focus": tuple(map(int, personas))}, renew=False)

    def _changed(self, changes: dict[str, Any], renew: bool) -> "Task":
        """`replace`. With `renew`, a user's game is made again, as its factory makes it now."""
        game = self.game if is_users_game(self.name) else None
        if "horizon" in changes:
            changes["horizon_is_guess"] = False
        if changes.get("split", self.split) != self.split or "population" in changes:
            changes["focus"] = ()
        if game is None:
            changes = GAMES[self.name].implied_by(changes) | changes
        elif "game_kwargs" in changes:
            game, implied = with_other_kwargs(game, self.horizon, changes["game_kwargs"])
            changes = implied | changes
        elif renew:
            game = game.renewed()
        task = dataclasses.replace(self, **changes, built_game=game)
        if (before := own_sizes(self.population)) != own_sizes(task.population):
            task = task._with_usual_sizes(changes, before)
        _refuse_idle_settings(task, changes, vars(self))
        if task.peer_rule != self.peer_rule and "peer_lr" not in changes:
            return calibrated(task)
        return task

    def peer(
        self, persona: ArrayLike, rule: str | None = None, lr: float | None = None, seat: int = 1
    ) -> Peer:
        """A new peer that starts from `persona`, a table of probabilities in matrix games.

        Its rule and step size are the task's, unless they are given.
        """
        single = Population([persona], rules=[rule], lrs=[lr])  # type: ignore[arg-type]
        return self.peers_of(single, seat)[0]

    def peers_of(self, population: Population, first_seat: int) -> list[Any]:
        """A new peer for each persona of any population that fits, in the seats from this one."""
        if population.agents is None:
            check_fit(population, self.game)
        return [self._peer(population, i, first_seat + i, None) for i in range(len(population))]

    def draw_peers(
        self, rng: np.random.Generator, first: int | None = None, count: int | None = None
    ) -> list[Any]:
        """Draw `count` peers (by default, for all seats but one) uniformly from the split.

        `first` fixes the first peer's persona, by its position in the population. An agent comes
        as a persona that `Chain` then seats.
        """
        population = self.personas
        size = self.n_players - 1 if count is None else count
        members = self.drawn_personas if self.drawn_personas.size or first is None else [first]
        chosen = rng.choice(members, size)
        if first is not None:
            chosen[0] = first
        seats = enumerate(chosen, self.n_players - size)
        return [self._peer(population, index, seat, rng) for seat, index in seats]

    def _with_usual_sizes(self, given: Mapping[str, Any], outdated: Iterable[str] = ()) -> "Task":
        """This task with its population's own sizes, and its game's in place of `outdated` ones.

        A size that is `given` stays.
        """
        of_game = {name: self.game.defaults.get(name, getattr(Task, name)) for name in outdated}
        usual = of_game | own_sizes(self.population)
        return self.replace(**{name: given.get(name, size) for name, size in usual.items()})

    def learner_of(self, persona: int) -> tuple[str | PeerRule, float]:
        """The rule and the step size of a peer that starts from this persona of the population."""
        rule, lr = self._learner(*self.personas.learner(persona))
        return rule, self.peer_speed * lr

    def _peer(
        self, population: Population, index: int, seat: int, rng: np.random.Generator | None
    ) -> Any:
        if population.agents and population.is_agent(index):
            return AgentPersona(population.agents[index], population.types[index], int(index))
        rule, step = self._learner(*population.learner(index))
        if population.policies:
            policy = population.policies[index]
            parameters = population.personas[index, : policy.size].copy()
        else:
            policy = self.game.peer_policy(seat)
            parameters = self.game.parameters_of(population.personas[index], seat)
        return Peer(
            policy=policy,
            parameters=parameters,
            rule=PEER_RULES[rule]() if isinstance(rule, str) else independent_copy(rule, rng),
            lr=self.peer_speed * step,
            discount=self.discount,
            reward_scale=self.reward_scale,
            persona=int(index),
        )

    def _learner(self, rule: str | None, lr: float | None) -> tuple[str | PeerRule, float]:
        """A persona's rule and step size, with the task's in place of any that it lacks."""
        chosen, step = rule or self.peer_rule, self.peer_lr if lr is None else lr
        what = "peer_lr" if lr is None else "a persona's lr"
        check_learner(chosen, step, self.game.is_finite, what)
        return chosen, step

    def _checked_game(self, built: BaseGame | None) -> BaseGame:
        if not is_users_game(self.name):
            return GAMES[self.name].build(self.n_players, self.payoffs, self.game_kwargs or {})
        game = built or users_game(Factory.find(self.name, self.factory, self.game_kwargs))
        if self.payoffs is not None or self.n_players != game.n_players:
            raise ValueError(
                f"{self.name} has its own payoffs and {game.n_players} players. Leave payoffs and "
                "n_players out, and pass the factory's arguments as game_kwargs."
            )
        return game


SETTINGS = tuple(
    field.name
    for field in dataclasses.fields(Task)
    if field.name not in ("name", "factory", "horizon_is_guess", "focus")
)
"""The fields of `Task` that `make_task` takes as settings."""


def make_task(name: "str | Callable[..., Any] | TableGame | Task", **settings: Any) -> Task:
    """Return the task of a game. `settings` are fields of `Task`.

    Args:
        name: A game's name or Gymnasium id. Or, for your own game, a function that returns a
            PettingZoo environment or a batched `Game`, that function's name as "module:factory",
            an id in PettingZoo's registry, or a `TableGame`.
    """
    if isinstance(name, Task):
        return name._changed(known_settings(settings, SETTINGS), renew=True)
    task = stored_task(name, settings)
    _refuse_idle_settings(task, settings, {**vars(Task), **task.game.defaults})
    return task


def stored_task(name: "str | Callable[..., Any] | TableGame", settings: dict[str, Any]) -> Task:
    """`make_task` for a stored run, which lists every setting, even those without effect."""
    source, name, settings = name, game_name(name), known_settings(settings, SETTINGS)
    if is_users_game(name):
        defaults = defaults_of(name, None if isinstance(source, str) else source, settings)
    else:
        defaults = {**GAMES[name].defaults, **GAMES[name].implied_by(settings)}
    task = Task(name, **{**defaults, **settings})
    if own_sizes(task.population):
        task = task._with_usual_sizes(settings)
    return task if "peer_lr" in settings else calibrated(task)


def _refuse_idle_settings(task: Task, given: Mapping[str, Any], before: Mapping[str, Any]) -> None:
    """Raise `ValueError` if a setting of the peers has been changed that none would follow."""
    personas = task.personas
    names = ("peer_rule", "peer_lr", "peer_speed")
    changed = [name for name in names if name in given and getattr(task, name) != before[name]]
    if changed and personas.holds_only_agents:
        raise ValueError(f"{changed[0]} has no effect on peers that are agents. Leave it out.")
    for name, own in (("peer_rule", personas.rules), ("peer_lr", personas.lrs)):
        if name in changed and (personas.agents or (own is not None and None not in own)):
            raise ValueError(
                f"{name} has no effect, since each persona here has its own. Leave it out. "
                "peer_speed slows the peers that follow a rule, and freezes them at 0."
            )
