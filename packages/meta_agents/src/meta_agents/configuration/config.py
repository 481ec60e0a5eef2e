"""Everything that defines a training run."""

import dataclasses
import os
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from marl_nonstationary_envs import Population, Task, make_task
from marl_nonstationary_envs.internal import (
    NO_PARAMETERS,
    import_object,
    is_import_name,
    stored_task,
)
from meta_agents.configuration.keys import ENV_FIELDS, flatten, with_game_kwargs
from meta_agents.configuration.method import Layer, Method
from meta_agents.configuration.settings import (
    SECTIONS,
    GradientSettings,
    InnerSettings,
    PolicySettings,
    TrainSettings,
)


@dataclass(frozen=True, eq=False)
class Config:
    """A checked run definition. Make one with `configure`.

    Attributes:
        algo: A name in `ALGORITHMS`, or `module:object`.
        seed: The root of all the run's randomness.
        task: The benchmark, on its training split.
        env: The task's settings as plain values, with the names that the user gave.
        options: Free settings `options.*`, for your own algorithm.
        sections: The algorithms' own sections, which are attributes too, as in `config.lola`.
        layers: The layers of settings that were laid over the defaults, by name, lowest first.
        request: The preset's name, and the keys of the settings that were laid over it.
    """

    algo: str
    seed: int
    task: Task
    env: dict[str, Any]
    options: dict[str, Any]
    train: TrainSettings
    policy: PolicySettings
    inner: InnerSettings
    gradient: GradientSettings
    method: Method
    sections: dict[str, Any]
    layers: dict[str, Layer]
    request: dict[str, Any] = dataclasses.field(default_factory=dict)

    def __getattr__(self, name: str) -> Any:
        try:
            return vars(self)["sections"][name]
        except KeyError:
            raise AttributeError(f"A Config has no {name!r}.") from None

    @cached_property
    def training_task(self) -> Task:
        """The task of training chains, with the changes that the section `train` asks for."""
        train, whole = self.train, self.task.episodes_per_update
        lengths = {"horizon": train.horizon, "chain_length": train.chain_length}
        return self.task.replace(
            episodes_per_update=min(train.episodes or whole, whole),
            peer_speed=1.0 if self.task.personas.holds_only_agents else train.peer_speed,
            **{name: length for name, length in lengths.items() if length},
        )

    @property
    def budget(self) -> int:
        """The training chains to play. A script needs none."""
        return self.train.chains if self.method.trains else 0

    @property
    def met_personas(self) -> dict[str, str]:
        """The personas that this run learns or selects on."""
        return self.task.personas.met_in_training() if self.budget else {}

    def settings(self) -> dict[str, Any]:
        """Every setting as plain values, by section. `configure` takes this form too."""
        used = [*SECTIONS, *self.method.sections]
        sections = {name: dataclasses.asdict(getattr(self, name)) for name in used}
        return {"env": dict(self.env), **sections, "options": dict(self.options)}

    @property
    def origins(self) -> dict[str, str]:
        """The layer that set each setting, by its flat key, such as "train.chains".

        It is "default", a layer of `presets.py`, "theorem" for what that estimator switches off,
        "given" for the user's own settings, or "train.steps" for what follows from that budget.
        """
        setters = {key: name for name, layer in self.layers.items() for key in layer}
        return {key: setters.get(key, "default") for key in flatten(self.settings())}

    def with_env(self, changes: Mapping[str, Any]) -> "Config":
        """This run under other settings of the task, such as {"peer_rule": "adam"}, for scoring."""
        given = {**self.env, **changes}
        layers = self.layers | {"given": self.layers["given"] | flatten(changes, "env.")}
        if any(key.startswith("game_kwargs.") for key in changes):  # The others stay as they are.
            changes = {"game_kwargs": self.task.game_kwargs, **changes}
        task = self.task.replace(**task_arguments(changes))
        old, new = ((x.observation_space(), x.action_space()) for x in (self.task.game, task.game))
        if old != new:
            raise ValueError(
                "The agent was trained on other observations. Keep the numbers of players and "
                "of actions."
            )
        return dataclasses.replace(self, task=task, env=plain_settings(task, given), layers=layers)

    @property
    def identity(self) -> dict[str, Any]:
        """The algorithm, the game and the seed, as files store them."""
        return {"algo": self.algo, "env": self.task.name, "seed": self.seed}

    def to_dict(self) -> dict[str, Any]:
        """The form in which files store a run's definition."""
        return {**self.identity, "config": self.settings()}


def refuse_agent_peers(config: Config) -> None:
    """Raise `ValueError` if a white-box algorithm would meet peers that have no parameters."""
    if config.train.selves:
        raise ValueError(
            f"{config.algo} is white-box, so it cannot meet itself. Set train.selves=0."
        )
    if config.task.personas.agents:
        raise ValueError(f"{config.algo} is white-box, but {NO_PARAMETERS}. Choose another method.")


def refuse_neural_peers(config: Config) -> None:
    """Raise `ValueError` if an algorithm that needs its peers' tables would meet networks."""
    if config.task.personas.policies:
        raise ValueError(
            f"{config.algo} needs peers that are tables, and these are networks. Choose another "
            "method or population."
        )


def refuse_unlike_seats(task: Task, fix: str) -> None:
    """Raise `ValueError` unless the agent's copy can take every other seat."""
    game = task.game
    seats = [(game.observation_space(x), game.action_space(x)) for x in range(game.n_players)]
    if any(seat != seats[0] for seat in seats):
        raise ValueError(f"Self-play needs seats with the same observations and actions. {fix}")


def task_from_settings(env: Any, settings: Mapping[str, Any], stored: bool = False) -> Task:
    """`make_task`, with settings as files and the command line write them."""
    if stored:
        return stored_task(env, task_arguments(settings))
    return make_task(env, **task_arguments(settings))


def task_arguments(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Gather `game_kwargs`, and import a `peer_rule` or a `population` named as `module:object`."""
    population = settings.get("population")
    if is_import_name(population) and not os.path.isfile(str(population)):
        population = import_object(str(population))
    rule = settings.get("peer_rule")
    if isinstance(rule, str) and ":" in rule:
        rule = import_object(rule)
        if isinstance(rule, type) and hasattr(rule, "update"):
            rule = rule()
    return {**with_game_kwargs(settings), "peer_rule": rule, "population": population}


def plain_settings(task: Task, given: Mapping[str, Any]) -> dict[str, Any]:
    """The task's settings as plain values. `game_kwargs` is among them only if there are any."""
    names = [name for name in ENV_FIELDS if name != "game_kwargs" or task.game_kwargs]
    return {name: _plain(getattr(task, name), given.get(name)) for name in names}


def _plain(value: Any, given: Any) -> Any:
    """A setting as JSON can hold it. An object becomes the path or name that it was given as."""
    if value is None or isinstance(value, str | int | float | list | dict):
        return value
    if isinstance(given, str | os.PathLike):
        return os.fspath(given)
    if isinstance(value, Population):
        return value.name
    return f"{type(value).__module__}:{type(value).__name__}"
