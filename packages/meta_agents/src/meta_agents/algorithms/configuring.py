"""Builds a run's `Config` from an algorithm's name, a preset and overrides, and checks it."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from marl_nonstationary_envs.internal import ARENA, NO_TRAINING, known_name, whole_number
from meta_agents.algorithms import METHODS, method_named
from meta_agents.configuration.config import (
    Config,
    plain_settings,
    refuse_unlike_seats,
    task_from_settings,
)
from meta_agents.configuration.keys import ENV_FIELDS, GAME_KWARGS, flatten
from meta_agents.configuration.method import Method
from meta_agents.configuration.presets import PRESETS, SMOKE_TASK, preset_layers
from meta_agents.configuration.settings import SECTIONS, UNBIASED, PolicySettings, checked_value
from meta_agents.configuration.steps import step_count, within_steps

_OWN_SECTIONS = {name: kind for m in METHODS.values() for name, kind in m.sections.items()}
ALL_SECTIONS = SECTIONS | _OWN_SECTIONS
_FIELDS = {
    f"{section}.{field.name}": field
    for section, settings in ALL_SECTIONS.items()
    for field in dataclasses.fields(settings)
}
KEYS = (*(f"env.{name}" for name in ENV_FIELDS), *_FIELDS)


def configure(
    algo: str,
    env: Any,
    *,
    seed: int = 0,
    preset: str = "default",
    settings: Mapping[str, Any] | None = None,
    stored: bool = False,
) -> Config:
    """Lay `settings`, with keys such as "train.chains" or nested, over a preset and check them.

    With `stored`, they are a saved run's, which lists every setting, even those without effect.
    """
    method = method_named(algo)
    given = {checked_key(key): value for key, value in flatten(settings or {}).items()}
    _refuse(method, [key for key in given if not method.takes(key)])
    if "train.steps" in given:
        given["train.steps"] = step_count(given["train.steps"])
    steps = given.get("train.steps", 0)
    if steps and "train.chains" in given and not stored:
        raise ValueError("train.steps and train.chains both set the budget. Give one of them.")
    population = str(given.get("env.population")).strip().lower()
    preset = known_name(preset, PRESETS, "preset")
    early = SMOKE_TASK | given if preset == "smoke" else given
    of_task = {key.removeprefix("env."): x for key, x in early.items() if key.startswith("env.")}
    task = task_from_settings(env, of_task, stored)
    if method.trains and task.population == ARENA:
        raise ValueError(f"{NO_TRAINING} `meta-bench eval RUN --population arena` scores a run.")
    layers = preset_layers(preset, _with_checked_defaults(method), task, population, steps)
    if str(given.get("gradient.estimator")).strip().lower() == "theorem":
        layers["theorem"] = flatten({"gradient": dataclasses.asdict(UNBIASED)})
    layers["given"] = given
    values = {key: value for layer in layers.values() for key, value in layer.items()}
    grouped: dict[str, dict[str, Any]] = {name: {} for name in ("env", "options", *ALL_SECTIONS)}
    for key, value in values.items():
        section, _, field = key.partition(".")
        grouped[section][field] = (
            checked_value(_FIELDS[key], key, value) if key in _FIELDS else value
        )
    config = Config(
        algo=method.name,
        seed=whole_number(seed, "seed", 0, 2**63 - 1),
        task=task,
        env=plain_settings(task, grouped["env"]),
        options=grouped["options"],
        method=method,
        layers=layers,
        request={"preset": preset, "keys": sorted(given)},
        sections={name: kind(**grouped[name]) for name, kind in _OWN_SECTIONS.items()},
        **{name: kind(**grouped[name]) for name, kind in SECTIONS.items()},
    )
    if config.policy.kind == "tabular" and (task.game.masked or not task.discrete):
        raise ValueError(
            f"A tabular policy cannot play {task.name}: it needs finite states and actions, and no "
            "masks. Set policy.kind=lstm or mlp."
        )
    if method.network is not None and config.policy.kind != PolicySettings.kind:
        raise ValueError(f"{method.name} has a network of its own. Leave policy.kind out.")
    takes_theorem = method.has_meta_gradient or method.is_users or not method.trains
    if config.gradient.estimator == "theorem" and not takes_theorem:
        raise ValueError(f"{method.name} has no meta-gradient. Leave gradient.estimator out.")
    if config.train.selves:
        refuse_unlike_seats(task, "Set train.selves=0.")
    if method.trains:
        steps_per_chain = config.training_task.steps_per_chain  # It refuses unfit sizes.
        if steps and not stored:
            train = within_steps(config.train, steps_per_chain, "train.validate_every" in given)
            fitted = {"train.chains": train.chains, "train.validate_every": train.validate_every}
            layers = layers | {"train.steps": {k: x for k, x in fitted.items() if k not in given}}
            config = dataclasses.replace(config, train=train, layers=layers)
    if method.check is not None:
        method.check(config)
    return config


def _with_checked_defaults(method: Method) -> Method:
    """A user's algorithm with the `defaults` of its class, if it has any, as its own preset."""
    if not method.is_users or not (defaults := getattr(method.learner(), "defaults", None)):
        return method
    if not isinstance(defaults, Mapping):
        raise ValueError(f'{method.name}.defaults must be a dict, such as {{"train.lr": 0.1}}.')
    layer = {checked_key(key): value for key, value in flatten(defaults).items()}
    if keys := [key for key in layer if key.startswith("env.") or key == "train.steps"]:
        raise ValueError(f"{method.name}.defaults cannot set {keys[0]}, which the user chooses.")
    return dataclasses.replace(method, presets={"": layer})


def refuse_ignored(algo: str, settings: Mapping[str, Any] | None) -> None:
    """Raise `ValueError` if a user's own settings hold a shared key that the algorithm ignores.

    `configure` accepts those, since stored runs hold every key.
    """
    method, keys = method_named(algo), map(checked_key, flatten(settings or {}))
    _refuse(method, list(filter(method.ignores_key, keys)))


def _refuse(method: Method, keys: list[str]) -> None:
    if keys:
        raise ValueError(f"{keys[0]:.80} has no effect on {method.name}. Leave it out.")


def checked_key(key: str) -> str:
    """Spell a key as `KEYS` does. Any key under `options` or `env.game_kwargs` is allowed."""
    is_free = key.startswith(("options.", f"{GAME_KWARGS}."))
    return key if is_free else known_name(key, KEYS, "setting")
