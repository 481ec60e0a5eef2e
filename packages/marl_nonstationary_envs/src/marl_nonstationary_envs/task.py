"""A task: a game, its peers and the shape of a chain. Every benchmark setting is declared here."""

import copy
import dataclasses
import warnings
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from marl_nonstationary_envs.checks import known_name, real_number, shown, whole_number
from marl_nonstationary_envs.games.base import Game
from marl_nonstationary_envs.games.half_cheetah import HalfCheetah
from marl_nonstationary_envs.games.payoffs import (
    NAMED_PAYOFFS,
    checked_payoffs,
    custom_game,
    named_game,
    warn_if_ambiguous,
)
from marl_nonstationary_envs.peers.gaussian_lstm import GaussianLstmPolicy
from marl_nonstationary_envs.peers.peer import Peer, PeerRule
from marl_nonstationary_envs.peers.rules import MAX_LR, PEER_RULES, check_learner, checked_rule_name
from marl_nonstationary_envs.peers.tabular import TabularPolicy, logits_of
from marl_nonstationary_envs.populations.catalogue import (
    built_in_population,
    check_fit,
    resolve_population,
)
from marl_nonstationary_envs.populations.population import Population, checked_split

MAX_PLAYERS = 6
MAX_EPISODES = 1_000_000
MAX_HORIZON = 100_000
MAX_CHAIN_LENGTH = 100_000
MAX_BATCH_BYTES = 2 * 1024**3

# Where each game departs from the defaults of `Task`.
_GAME_DEFAULTS: dict[str, dict[str, Any]] = {
    "ipd": {},
    "rps": {"discount": 0.9},
    "half_cheetah": {"horizon": 200, "chain_length": 2, "discount": 0.95, "peer_lr": 0.005},
    "chicken": {},
    "stag_hunt": {},
    "matching_pennies": {},
    "matrix_game": {"payoffs": "chicken"},
}
GAME_NAMES = tuple(_GAME_DEFAULTS)

GYMNASIUM_IDS = {
    "PeerLearningIPD-v0": "ipd",
    "PeerLearningRPS-v0": "rps",
    "PeerLearningHalfCheetah-v0": "half_cheetah",
    "PeerLearningMatrixGame-v0": "matrix_game",
}


@dataclass(frozen=True, eq=False)
class Task:
    """The checked settings of a benchmark. Make one with `make_task`.

    Attributes:
        name: One of `GAME_NAMES`.
        split: The personas that peers are drawn from: "train", "val" or "test".
        population: The name of a built-in population, or a `Population`. A CSV file's path or
            an array of personas is turned into the latter.
        episodes_per_update: K, the episodes in a batch.
        horizon: H, the steps in an episode.
        chain_length: L, the peers' updates in a chain.
        discount: γ of the peers' returns.
        peer_lr: The peers' step size α.
        peer_rule: A rule's name or a `PeerRule`. A persona's own rule and step size come first.
        n_players: The number of seats. Only "rps" takes more than two.
        payoffs: For "matrix_game": a named game, the row player's table of a symmetric game,
            {"per_seat": two tables} or {"pairs": a table of reward pairs}. Tables are indexed
            [seat 0's action][seat 1's action].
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

    def __post_init__(self) -> None:
        def store(field: str, value: object) -> None:
            object.__setattr__(self, field, value)

        store("split", checked_split(self.split))
        for field, low, high in (
            ("episodes_per_update", 1, MAX_EPISODES),
            ("horizon", 1, MAX_HORIZON),
            ("chain_length", 1, MAX_CHAIN_LENGTH),
            ("n_players", 2, MAX_PLAYERS),
        ):
            store(field, whole_number(getattr(self, field), field, low, high))
        store("discount", real_number(self.discount, "discount", 0, 1))
        store("peer_lr", real_number(self.peer_lr, "peer_lr", 0, MAX_LR))
        if self.n_players != 2 and self.name != "rps":
            raise ValueError(f"{self.name} has two players. Only rps takes another n_players.")
        store("payoffs", self._checked_payoffs())
        store("peer_rule", self._checked_rule())
        store("population", resolve_population(self.population, self._rules_name, self.game))
        if isinstance(self.population, Population) and self.population.has_learners:
            for index in range(len(self.population)):
                self._learner(*self.population.learner(index))
        if self.batch_bytes > MAX_BATCH_BYTES:
            raise ValueError(
                f"One batch would take {self.batch_bytes / 1024**3:,.1f} GiB, and the limit is "
                f"{MAX_BATCH_BYTES // 1024**3} GiB. Lower episodes_per_update or horizon."
            )

    @cached_property
    def game(self) -> Game:
        """The rules of play."""
        if self.name == "half_cheetah":
            return HalfCheetah()
        if isinstance(self.payoffs, list | dict):
            return custom_game(self.payoffs)
        return named_game(self._rules_name, self.n_players)

    @property
    def personas(self) -> Population:
        """The whole population, of all splits."""
        if isinstance(self.population, Population):
            return self.population
        return built_in_population(self.population, self._rules_name, self.game)

    @property
    def discrete(self) -> bool:
        """Whether observations and actions are integers, as in the matrix games."""
        return self.name != "half_cheetah"

    @property
    def reward_scale(self) -> float:
        """The factor on the rewards that peers learn from."""
        return 1.0 if self.discrete else 0.01

    @property
    def steps_per_batch(self) -> int:
        return self.episodes_per_update * self.horizon

    @property
    def steps_per_chain(self) -> int:
        return self.steps_per_batch * (self.chain_length + 1)

    @property
    def batch_bytes(self) -> int:
        """Roughly the memory that playing one batch and learning from it takes."""
        numbers_per_step = 8 if self.discrete else 200
        return 8 * numbers_per_step * self.n_players * self.steps_per_batch

    def replace(self, **changes: Any) -> "Task":
        """This task with some settings changed."""
        changes = _known_settings(changes)
        task = dataclasses.replace(self, **changes)
        _warn_of_surprises(task, changes)
        return task

    def peer(self, persona: ArrayLike, rule: str | None = None, lr: float | None = None) -> Peer:
        """A new peer that starts from `persona`, a table of probabilities in matrix games.

        Its rule and step size are the task's, unless they are given.
        """
        single = Population([persona], rules=[rule], lrs=[lr])  # type: ignore[arg-type]
        check_fit(single, self.game)
        start = single.personas[0]
        chosen, step = self._learner(*single.learner(0))
        return Peer(
            policy=TabularPolicy() if self.discrete else GaussianLstmPolicy(),
            parameters=logits_of(start) if self.discrete else start.copy(),
            rule=PEER_RULES[chosen]() if isinstance(chosen, str) else copy.deepcopy(chosen),
            lr=step,
            discount=self.discount,
            reward_scale=self.reward_scale,
        )

    def draw_peers(
        self, rng: np.random.Generator, first: int | None = None, count: int | None = None
    ) -> list[Peer]:
        """Draw `count` peers (by default, for all seats but one) uniformly from the split.

        `first` fixes the first peer's persona, by its position in the population.
        """
        population = self.personas
        size = self.n_players - 1 if count is None else count
        chosen = rng.choice(population.indices(self.split), size)
        if first is not None:
            chosen[0] = first
        return [self.peer(population.personas[i], *population.learner(i)) for i in chosen]

    def _learner(self, rule: str | None, lr: float | None) -> tuple[str | PeerRule, float]:
        """A persona's rule and step size, with the task's in place of any that it lacks."""
        chosen, step = rule or self.peer_rule, self.peer_lr if lr is None else lr
        check_learner(chosen, step, self.discrete, "peer_lr" if lr is None else "a persona's lr")
        return chosen, step

    @property
    def _rules_name(self) -> str:
        return self.payoffs if isinstance(self.payoffs, str) else self.name

    def _checked_payoffs(self) -> str | list | dict | None:
        if self.name != "matrix_game":
            if self.payoffs is not None:
                raise ValueError(f"{self.name} has fixed payoffs. For your own, use matrix_game.")
            return None
        if isinstance(self.payoffs, str):
            return known_name(self.payoffs, NAMED_PAYOFFS, "payoffs")
        return checked_payoffs(self.payoffs)

    def _checked_rule(self) -> str | PeerRule:
        rule = self.peer_rule
        if not isinstance(rule, str):
            if isinstance(rule, type | dict | set) or not callable(getattr(rule, "update", None)):
                raise ValueError(
                    f"peer_rule must be one of {', '.join(PEER_RULES)}, or an instance with a "
                    f"method update(peer, trajectory), not {shown(rule)}."
                )
            return rule
        name = checked_rule_name(rule, "peer_rule")
        check_learner(name, self.peer_lr, self.discrete, "peer_lr")
        return name


def make_task(name: str, **settings: Any) -> Task:
    """Return the task of a game, by its name or Gymnasium id. `settings` are fields of `Task`."""
    name = known_name(GYMNASIUM_IDS.get(str(name), name), GAME_NAMES, "game")
    settings = _known_settings(settings)
    task = Task(name, **{**_GAME_DEFAULTS[name], **settings})
    _warn_of_surprises(task, settings)
    return task


def _warn_of_surprises(task: Task, given: dict[str, Any]) -> None:
    if "payoffs" in given:
        warn_if_ambiguous(task.payoffs)
    for name, labels in (("peer_rule", "rules"), ("peer_lr", "lrs")):
        usual = _GAME_DEFAULTS[task.name].get(name, getattr(Task, name))
        if name in given and getattr(task, name) != usual:
            own = getattr(task.personas, labels)
            if own is not None and None not in own:
                warnings.warn(f"{name} has no effect: each persona here has its own.", stacklevel=3)


class UnknownSettingError(ValueError, TypeError):
    """It is a `TypeError` in Python's own words too: clients such as TorchRL retry on those."""


def _known_settings(settings: dict[str, Any]) -> dict[str, Any]:
    """Spell the keys as `Task` does. A value of None asks for no change."""
    fields = [field.name for field in dataclasses.fields(Task) if field.name != "name"]
    named = {}
    for key, value in settings.items():
        try:
            named[known_name(key, fields, "setting")] = value
        except ValueError as error:
            mend = " An episode's length is horizon." if key.startswith("max_") else ""
            raise UnknownSettingError(
                f"{error}{mend} (unexpected keyword argument {key!r})"
            ) from None
    return {key: value for key, value in named.items() if value is not None}
