"""Everything that defines a training run, built from a preset and overrides and then checked."""

import dataclasses
import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from marl_nonstationary_envs import Population, Task, make_task, scripted_agent
from marl_nonstationary_envs.checks import known_name, whole_number
from meta_agents.algorithms import SCRIPT_NAMES, checked_algorithm_name
from meta_agents.importing import import_object
from meta_agents.presets import PRESETS, preset_settings
from meta_agents.settings import (
    SECTIONS,
    UNBIASED,
    GradientSettings,
    InnerSettings,
    LolaSettings,
    OpponentSettings,
    PolicySettings,
    PpoSettings,
    TrainSettings,
    applies_to,
    checked_value,
)

# The split is not among them: training, selection and testing each have their own.
ENV_FIELDS = tuple(
    field.name for field in dataclasses.fields(Task) if field.name not in ("name", "split")
)
_FIELDS = {
    f"{section}.{field.name}": field
    for section, settings in SECTIONS.items()
    for field in dataclasses.fields(settings)
}
KEYS = (*(f"env.{name}" for name in ENV_FIELDS), *_FIELDS)
_MAPPINGS = ("env.payoffs",)


@dataclass(frozen=True, eq=False)
class Config:
    """A checked run definition. Make one with `configure`.

    Attributes:
        algo: A name in `ALGORITHMS`, or `module:object`.
        seed: The root of all the run's randomness.
        task: The benchmark, on its training split.
        env: The task's settings as plain values, with the names that the user gave.
        options: Free settings `options.*`, for your own algorithm.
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
    opponent: OpponentSettings
    lola: LolaSettings
    ppo: PpoSettings

    @property
    def training_task(self) -> Task:
        """The task of training chains, whose batches `train.episodes` may shrink."""
        episodes = self.train.episodes
        shrunk = 0 < episodes < self.task.episodes_per_update
        return self.task.replace(episodes_per_update=episodes) if shrunk else self.task

    @property
    def budget(self) -> int:
        """The training chains to play. A script needs none."""
        return 0 if self.algo in SCRIPT_NAMES else self.train.chains

    @property
    def met_personas(self) -> dict[str, str]:
        """The personas that this run learns or selects on."""
        return self.task.personas.met_in_training() if self.budget else {}

    def settings(self) -> dict[str, Any]:
        """Every setting as plain values, by section. `configure` takes this form too."""
        used = [name for name in SECTIONS if applies_to(name, self.algo)]
        sections = {name: dataclasses.asdict(getattr(self, name)) for name in used}
        return {"env": dict(self.env), **sections, "options": dict(self.options)}

    def with_env(self, changes: Mapping[str, Any]) -> "Config":
        """This run under other settings of the task, such as {"peer_rule": "adam"}, for scoring."""
        given = {**self.env, **changes}
        # A population that has been read is not looked for again.
        task = task_from_settings(
            self.task.name, given | {"population": self.task.population} | dict(changes)
        )
        old, new = self.task.game, task.game
        if (old.observation_space(), old.action_space()) != (
            new.observation_space(),
            new.action_space(),
        ):
            raise ValueError(
                "The agent was trained on other observations. Keep the numbers of players and "
                "of actions."
            )
        return dataclasses.replace(self, task=task, env=_plain_settings(task, given))

    def to_dict(self) -> dict[str, Any]:
        """The form in which files store a run's definition."""
        identity = {"algo": self.algo, "env": self.task.name, "seed": self.seed}
        return {**identity, "config": self.settings()}


def configure(
    algo: str,
    env: str,
    *,
    seed: int = 0,
    preset: str = "default",
    settings: Mapping[str, Any] | None = None,
) -> Config:
    """Lay `settings`, with keys such as "train.chains" or nested, over a preset and check them."""
    algo, env = checked_algorithm_name(algo), make_task(env).name
    given = {checked_key(key): value for key, value in flatten(settings or {}).items()}
    for key in given:
        if not applies_to(key, algo):
            raise ValueError(f"{key:.80} has no effect on {algo}. Leave it out.")
    league = str(given.get("env.population")).strip().lower() == "league"
    values = preset_settings(known_name(preset, PRESETS, "preset"), algo, env, league)
    if str(given.get("gradient.estimator")).strip().lower() == "theorem":
        values |= flatten({"gradient": dataclasses.asdict(UNBIASED)})
    values |= given
    grouped: dict[str, dict[str, Any]] = {name: {} for name in ("env", "options", *SECTIONS)}
    for key, value in values.items():
        section, _, name = key.partition(".")
        grouped[section][name] = (
            checked_value(_FIELDS[key], key, value) if key in _FIELDS else value
        )
    task = task_from_settings(env, grouped["env"])
    config = Config(
        algo=algo,
        seed=whole_number(seed, "seed", 0, 2**63 - 1),
        task=task,
        env=_plain_settings(task, grouped["env"]),
        options=grouped["options"],
        **{name: section(**grouped[name]) for name, section in SECTIONS.items()},
    )
    _check_combination(config)
    return config


def checked_key(key: str) -> str:
    """Spell a key as `KEYS` does. Any key under `options` is allowed."""
    return key if key.startswith("options.") else known_name(key, KEYS, "setting")


def task_from_settings(env: str, settings: Mapping[str, Any]) -> Task:
    """`make_task`, where `peer_rule` may also name a class or an instance as `module:object`."""
    rule = settings.get("peer_rule")
    if isinstance(rule, str) and ":" in rule:
        rule = import_object(rule)
        if isinstance(rule, type) and hasattr(rule, "update"):
            rule = rule()
    return make_task(env, **{**settings, "peer_rule": rule})


def flatten(settings: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Turn nested mappings into one, with dots in its keys. `_MAPPINGS` are values, not tables."""
    flat: dict[str, Any] = {}
    for name, value in settings.items():
        key = f"{prefix}{name}"
        owner = next((mapping for mapping in _MAPPINGS if key.startswith(f"{mapping}.")), None)
        if owner is not None:
            earlier = flat[owner] if isinstance(flat.get(owner), Mapping) else {}
            flat[owner] = {**earlier, key.removeprefix(f"{owner}."): value}
        elif isinstance(value, Mapping) and key not in _MAPPINGS:
            flat |= flatten(value, f"{key}.")
        else:
            flat[key] = value
    return flat


def _plain_settings(task: Task, given: Mapping[str, Any]) -> dict[str, Any]:
    return {name: _plain(getattr(task, name), given.get(name)) for name in ENV_FIELDS}


def _plain(value: Any, given: Any) -> Any:
    """A setting for JSON. An object goes by the path or name that it was given as, or its own."""
    if value is None or isinstance(value, str | int | float | list | dict):
        return value
    if isinstance(given, str | os.PathLike):
        return os.fspath(given)
    if isinstance(value, Population):
        return value.name
    return f"{type(value).__module__}:{type(value).__name__}"


def _check_combination(config: Config) -> None:
    task = config.training_task
    if config.algo in SCRIPT_NAMES:
        scripted_agent(config.algo, task)
    if config.policy.kind == "tabular" and not task.discrete:
        raise ValueError(f"A tabular policy cannot play {task.name}. Set policy.kind=lstm or mlp.")
    if applies_to("ppo", config.algo):
        if config.policy.kind != (kind := "mlp" if config.algo == "ppo" else "lstm"):
            raise ValueError(f"{config.algo} uses SB3's own network. Leave policy.kind at {kind}.")
        if task.steps_per_batch < 2 * config.ppo.minibatches:
            raise ValueError("PPO needs two steps per minibatch. Lower ppo.minibatches.")
    if (gradient := config.gradient).estimator == "theorem":
        if config.algo in ("lola_dice", "reinforce", "ppo", "recurrent_ppo"):
            raise ValueError(f"{config.algo} has no meta-gradient. Leave gradient.estimator out.")
        if (gradient.gae_lambda, gradient.influence_lambda, gradient.critic) != (1, 1, "linear"):
            raise ValueError(
                "gradient.estimator=theorem uses plain returns. Leave gradient.gae_lambda, "
                "gradient.influence_lambda and gradient.critic out."
            )
