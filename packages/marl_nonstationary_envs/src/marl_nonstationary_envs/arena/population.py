"""The arena: a population of other people's players, for validation and tests only."""

import hashlib
import random
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

from marl_nonstationary_envs.agent import Seat
from marl_nonstationary_envs.arena.axelrod_strategy import AxelrodStrategy, quick_strategies
from marl_nonstationary_envs.arena.libraries import library, library_version
from marl_nonstationary_envs.arena.roshambo_bot import RoshamboBot, bot_names
from marl_nonstationary_envs.arena.sb3_learner import SB3Learner
from marl_nonstationary_envs.populations.league import log_uniform
from marl_nonstationary_envs.populations.population import OwnCopy, Population, checked_split

ARENA = "arena"
ARENA_EPISODES = 16
"""The arena's K, unless another is given."""
NO_TRAINING = (
    "The arena has no training personas: its score shows how an agent does against opponents that "
    'it has never met. Train on another population, such as "league". To score an agent here, '
    'give split="val" or "test".'
)
USUAL_STEPS = {"sb3_ppo": 3e-4, "sb3_a2c": 7e-4, "sb3_dqn": 1e-3}
"""Each learner's middle step, unless `benchmarks/calibrate_arena.py` finds it too small."""

# Frozen with the populations' hashes.
_LEARNER_SPLITS = ("val",) * 5 + ("test",) * 15
_COPY_SPLITS = ("val",) * 4 + ("test",) * 12
_STEP_SPREAD = 2
_PPO_MINIBATCH = 800
_DQN_ARGUMENTS = {"train_freq": 1, "target_update_interval": 1000, "gamma": 0.96}


class ArenaAgent(NamedTuple):
    """One persona. Its `name` tells it from the others of its type, and `source` is its library."""

    type: str
    name: str
    split: str
    agent: Any
    source: str | None = None


class Arena(Population):
    """A population whose score is the mean of its types' AUCs.

    Attributes:
        members: The personas, with their names and libraries.
        libraries: The version of each of those libraries, which is part of the hash.
    """

    chains_per_persona = 1
    types_count_alike = True
    members: Sequence[ArenaAgent]
    libraries: dict[str, str]

    @classmethod
    def of(cls, *members: ArenaAgent) -> "Arena":
        """The arena of these personas, which come type by type."""
        by_type: dict[str, list[Any]] = {}
        for member in members:
            by_type.setdefault(member.type, []).append(member.agent)
        arena = cls.of_agents(by_type, [member.split for member in members], ARENA)
        arena.members = members
        sources = dict.fromkeys(member.source for member in members)
        arena.libraries = {source: library_version(source) for source in sources if source}
        labels = (f"{x.type} {x.name} {arena.libraries.get(x.source or '')}" for x in members)
        arena.fingerprints = tuple(hashlib.sha256(x.encode()).hexdigest()[:12] for x in labels)
        return arena

    def identity(self) -> dict[str, Any]:
        return super().identity() | {"arena": True, "libraries": dict(self.libraries)}

    def indices(self, split: str) -> list[int]:
        if checked_split(split) == "train":
            raise ValueError(NO_TRAINING)
        return super().indices(split)


def sb3_learner(label: str, step: float, seed: int) -> SB3Learner:
    """A learner of one of the types in `USUAL_STEPS`."""
    algorithm = getattr(library("stable_baselines3"), label.removeprefix("sb3_").upper())
    kind = _LearnsAfterEachBatch if label == "sb3_ppo" else SB3Learner
    departures = _DQN_ARGUMENTS if label == "sb3_dqn" else {}
    return kind(algorithm, learning_rate=step, seed=seed, **departures)


def sb3_learners(**middle_steps: float) -> Iterator[ArenaAgent]:
    """Each has a seed, and a step size that is log-uniform from half to twice its type's middle."""
    source = random.Random(3)
    for label, middle in (USUAL_STEPS | middle_steps).items():
        for split in _LEARNER_SPLITS:
            step = log_uniform(middle / _STEP_SPREAD, middle * _STEP_SPREAD, source)
            seed = int(source.random() * 2**31)
            agent = sb3_learner(label, step, seed)
            yield ArenaAgent(label, f"seed {seed}, step {step}", split, agent, "stable-baselines3")


def axelrod_strategies() -> Iterator[ArenaAgent]:
    return _every_fourth_for_validation("axelrod", quick_strategies(), AxelrodStrategy, "axelrod")


def roshambo_bots() -> Iterator[ArenaAgent]:
    return _every_fourth_for_validation("roshambo", bot_names(), RoshamboBot, "open-spiel")


def own_copies() -> Iterator[ArenaAgent]:
    """The agent's own copy, several times over. They differ only in their luck."""
    for index, split in enumerate(_COPY_SPLITS):
        yield ArenaAgent("itself", f"copy {index}", split, OwnCopy())


def _every_fourth_for_validation(
    label: str, names: Sequence[str], seat: Callable[[str], Any], source: str
) -> Iterator[ArenaAgent]:
    for index, name in enumerate(names):
        yield ArenaAgent(label, name, "test" if index % 4 else "val", seat(name), source)


class _LearnsAfterEachBatch(SB3Learner):
    def _arguments_in(self, seat: Seat) -> dict[str, Any]:
        minibatch = min(_PPO_MINIBATCH, seat.horizon * seat.episodes)
        return self.arguments | {"n_steps": seat.horizon, "batch_size": minibatch}
