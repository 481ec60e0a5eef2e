"""A named, frozen set of personas."""

import copy
import hashlib
import json
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from marl_nonstationary_envs._support.checks import known_name, real_number, shown
from marl_nonstationary_envs._support.fingerprints import fingerprint
from marl_nonstationary_envs.agent import as_agent
from marl_nonstationary_envs.peers.rules import MAX_LR, check_learner, checked_rule_name

SPLITS = ("train", "val", "test")
STANDARD_SPLITS = ("train",) * 200 + ("val",) * 20 + ("test",) * 20
"""Of each type in a standard population of tables."""
SUM_TOLERANCE = 1e-3


class OwnCopy:
    """Holds the place of the agent under test, in a population of agents."""

    def act(self, observations: np.ndarray, step: int) -> np.ndarray:
        raise ValueError("Only evaluate can seat it, as it is a copy of the agent under test.")


class Population:
    """The policies from which peers start, each with a type and a split.

    Args:
        personas: Probability tables of shape (personas, states, actions). For HalfCheetah,
            parameter vectors of shape (personas, parameters).
        types: A label for each persona, by which scores are grouped.
        splits: "train", "val" or "test" for each persona. Without it, each split holds them all.
        name: What results call the population.
        version: Raise it when you change the personas.
        rules: The name of each persona's own learning rule. None leaves it to `peer_rule`.
        lrs: Each persona's own step size. None leaves it to `peer_lr`.
        runs: A label for the training run that each persona comes from, if they are checkpoints.
            Personas of one run count as one draw in standard errors and intervals.

    Attributes:
        agents: If any personas are agents, each one's agent or script name, and None for the rest.
        policies: If the personas are the weights of networks, each one's policy. A smaller network
            leaves the end of its row unused.
        chains_per_persona: How often `evaluate` plays each by default, if not as the game says.
        types_count_alike: Whether a score is the mean over the types, and not over the personas.
        own_copies: The positions of the personas that stand for a copy of the agent under test.
        start_kinds: The kind of each persona's start, if the recipe fixes their mix in each type.
    """

    agents: tuple[Any, ...] | None = None
    policies: tuple[Any, ...] | None = None
    chains_per_persona: int | None = None
    types_count_alike = False
    own_copies: frozenset[int] = frozenset()
    start_kinds: tuple[int, ...] | None = None

    def __init__(
        self,
        personas: ArrayLike,
        types: Sequence[str] | None = None,
        splits: Sequence[str] | None = None,
        name: str = "custom",
        version: int = 1,
        rules: Sequence[str | None] | None = None,
        lrs: Sequence[float | None] | None = None,
        runs: Sequence[object] | None = None,
    ) -> None:
        self.personas = _checked_personas(personas) if self.agents is None else np.array(personas)
        self.personas.flags.writeable = False
        size = len(self.personas)
        self.types = ("all",) * size if types is None else tuple(map(str, types))
        self.splits = splits if splits is None else tuple(map(checked_split, splits))
        self.name, self.version = name, version
        self.rules = _checked_each(rules, "rules", checked_rule_name)
        self.lrs = _checked_each(lrs, "lrs", lambda lr: real_number(lr, "Each lr", 0, MAX_LR))
        self.runs = _checked_each(runs, "runs", str)
        for what in ("types", "splits", "rules", "lrs", "runs"):
            if (labels := getattr(self, what)) is not None and len(labels) != size:
                raise ValueError(f"There are {size} personas but {len(labels)} {what}.")
        for index in range(size):
            rule, lr = self.learner(index)
            check_learner(rule, lr or 0, True, f"the lr of persona {index}")

    @classmethod
    def of_agents(
        cls, agents: Mapping[str, Any], splits: Sequence[str] | None = None, name: str = "agents"
    ) -> Self:
        """A population whose peers are agents, in any game that they can play.

        Each chain gets copies of its own, which go through the agent protocol as the agent under
        test does. Such peers have no parameters, and so no white-box view.

        Args:
            agents: For each type, one agent, function or script name, or a list of them.
            splits: "train", "val" or "test" for each of those in turn. Without it, each split holds
                them all.
            name: What results call the population.
        """
        if not isinstance(agents, Mapping):
            raise ValueError(
                f'Give the agents by type, as in {{"mine": agent}}, not {shown(agents)}.'
            )
        rows = [
            (label, _own_copy(agent, label))
            for label, given in agents.items()
            for agent in _listed(given, label)
        ]
        if not rows:
            raise ValueError("A population needs at least one agent.")
        population = cls.__new__(cls)
        types, population.agents = zip(*rows, strict=True)
        cls.__init__(population, np.zeros((len(rows), 0)), types, splits, name)
        copies = (index for index, (_, agent) in enumerate(rows) if isinstance(agent, OwnCopy))
        population.own_copies = frozenset(copies)
        return population

    def __len__(self) -> int:
        return len(self.personas)

    def __repr__(self) -> str:
        return f"Population({self.name!r}, version {self.version}, {len(self)} personas)"

    @cached_property
    def hash(self) -> str:
        """The start of a SHA-256 over the personas and their labels, except name and runs."""
        types = [label.casefold() for label in self.types]
        learners = [self.rules, self.lrs] if self.has_learners else []
        labels = json.dumps([self.personas.shape, types, self.splits, *learners])
        digest = hashlib.sha256(labels.encode())
        digest.update(np.ascontiguousarray(self.personas, "<f8").ravel().data)
        digest.update("".join(self.fingerprints).encode() if self.agents else b"")
        return digest.hexdigest()[:16]

    def identity(self) -> dict[str, Any]:
        """The name, version and hash, as results record them."""
        identity = {"name": self.name, "version": self.version, "hash": self.hash}
        kinds = {"learners": self.has_learners, "agents": self.agents}
        return identity | {kind: True for kind, present in kinds.items() if present}

    @property
    def has_learners(self) -> bool:
        """Whether any persona has a rule or a step size of its own."""
        return self.rules is not None or self.lrs is not None

    @property
    def holds_only_agents(self) -> bool:
        """Whether every persona is an agent, so that no rule or step size applies to any."""
        return all(map(self.is_agent, range(len(self))))

    def learner(self, index: int) -> tuple[str | None, float | None]:
        """A persona's own rule and step size, each None if the task decides it."""
        return self.rules[index] if self.rules else None, self.lrs[index] if self.lrs else None

    def is_agent(self, index: int) -> bool:
        """Whether a persona is an agent, and so has no parameters."""
        return self.agents is not None and self.agents[index] is not None

    def unseen_types(self, split: str) -> tuple[str, ...]:
        """The types of a split that have no training personas."""
        splits = self.splits or ("train",) * len(self)
        seen = {label for label, use in zip(self.types, splits, strict=True) if use == "train"}
        present = dict.fromkeys(self.types[index] for index in self.indices(split))
        return tuple(label for label in present if label not in seen)

    @cached_property
    def fingerprints(self) -> tuple[str, ...]:
        """A short hash of each persona, by which it is recognised in any population."""
        if self.agents:
            return tuple(map(fingerprint, self.agents))
        rows = (persona.astype("<f4") for persona in self.personas)
        return tuple(hashlib.sha256(row.tobytes()).hexdigest()[:12] for row in rows)

    def met_in_training(self) -> dict[str, str]:
        """The split, by fingerprint, of each persona that a run learns or selects on."""
        splits = self.splits or ("train",) * len(self)
        pairs = list(zip(self.fingerprints, splits, strict=True))
        return {mark: use for use in ("val", "train") for mark, split in pairs if split == use}

    def indices(self, split: str) -> list[int]:
        """The positions of the personas in `split`."""
        split = checked_split(split)
        if self.splits is None:
            return list(range(len(self)))
        members = [index for index, label in enumerate(self.splits) if label == split]
        if not members:
            raise ValueError(
                f"Population {self.name!r} has no {split!r} personas. Add some, or leave the "
                "splits out so that every split holds them all."
            )
        return members


def checked_split(split: object) -> str:
    return known_name(split, SPLITS, "split")


def _listed(agents: Any, label: str) -> Sequence[Any]:
    if not isinstance(agents, list | tuple) or hasattr(agents, "act"):
        return [agents]
    if not agents:
        raise ValueError(f"The type {label!r} has no agents. Give it one, or leave it out.")
    return agents


def _own_copy(agent: Any, label: str) -> Any:
    """A script's name, or a copy of an agent that later changes to the original do not reach."""
    if isinstance(agent, str):
        return agent
    try:
        agent = as_agent(agent)
    except (TypeError, ValueError) as error:
        raise ValueError(f"The peer {label!r} must be an agent. {error}") from None
    try:
        return copy.deepcopy(agent)
    except Exception as error:
        raise ValueError(
            f"The peer {label!r} must be an agent that can be copied, as each chain needs one of "
            f"its own. {error}"
        ) from error


def _checked_each(values: Any, what: str, check: Callable[[Any], Any]) -> tuple | None:
    if values is None:
        return None
    if isinstance(values, str) or not np.iterable(values):
        raise ValueError(f"{what} must be a list with one entry per persona, not {shown(values)}.")
    checked = tuple(value if value is None else check(value) for value in values)
    return None if checked and set(checked) == {None} else checked


def _checked_personas(personas: ArrayLike) -> np.ndarray:
    try:
        is_frozen = isinstance(personas, np.ndarray) and not personas.flags.writeable
        array = np.array(personas, dtype=np.float64, copy=None if is_frozen else True)
    except (TypeError, ValueError, OverflowError):
        raise ValueError("Personas must be tables of numbers, all of the same shape.") from None
    if array.ndim not in (2, 3) or array.size == 0:
        raise ValueError(
            f"Personas must have shape (personas, states, actions), not {array.shape}."
        )
    if not np.isfinite(array).all():
        raise ValueError("Personas must hold finite numbers, but one is NaN or infinite.")
    if array.ndim == 3:
        wrong = (array < 0).any(axis=2) | (np.abs(array.sum(axis=2) - 1) > SUM_TOLERANCE)
        for persona, state in np.argwhere(wrong)[:1]:
            raise ValueError(
                f"Persona {persona}, state {state} holds {array[persona, state].tolist()}. "
                "Probabilities must be at least 0 and sum to 1."
            )
    return array
