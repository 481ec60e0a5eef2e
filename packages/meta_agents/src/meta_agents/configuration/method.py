"""How an algorithm's module describes itself."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any

from marl_nonstationary_envs.internal import import_object
from meta_agents.configuration.settings import SECTIONS, GradientSettings

Layer = dict[str, Any]
"""Settings by key, to lay over others."""

NETWORK_SHAPING = tuple(
    f"policy.{name}"
    for name in ("input_gain", "output_gain", "standardise", "log_std", "log_std_limit")
)
"""The keys that a method ignores if its network sets tables."""
META_GRADIENT = tuple(
    f"gradient.{setting.name}"
    for setting in fields(GradientSettings)
    if setting.name not in ("estimator", "gae_lambda", "critic_lr")
)
"""The keys that a method ignores if it differentiates through no learning step."""

_PROTOCOL = ("train", "agent", "state_dict", "load_state_dict")


@dataclass(frozen=True)
class Method:
    """All that the rest of the project knows of one algorithm.

    Attributes:
        name: What `--algo` calls it.
        title: Its name in tables and plots.
        summary: One line for `meta-bench list`.
        path: Its class, as `module:Class`.
        sections: Its own sections of settings, by name.
        presets: Its layers: under "" for every game, under a game's name, under "slow" for the
            games that have no compiled form, under "league" and under "smoke".
        check: Raises `ValueError` for a `Config` that it cannot run.
        trains: False if it has nothing to learn.
        network: What reports call its policy, if `policy.kind` has no say in it. It may hold
            {hidden}.
        ignores: The shared keys that it has no use for. One that ends in a dot is a whole section.
        has_meta_gradient: True if `gradient.estimator=theorem` applies to it.
        control: True if its training gives no credit for what its peers learn, so it cannot shape.
    """

    name: str
    title: str
    summary: str
    path: str
    sections: Mapping[str, type] = field(default_factory=dict)
    presets: Mapping[str, Layer] = field(default_factory=dict)
    check: Callable[[Any], object] | None = None
    trains: bool = True
    network: str | None = None
    ignores: tuple[str, ...] = ()
    has_meta_gradient: bool = False
    control: bool = False

    @property
    def is_users(self) -> bool:
        """Whether it is a user's own algorithm."""
        return self.trains and ":" in self.name

    def takes(self, key: str) -> bool:
        """Whether it accepts a key or a section. Only a user's algorithm accepts `options`."""
        section = key.partition(".")[0]
        if section == "options":
            return self.is_users
        return section == "env" or section in SECTIONS or section in self.sections

    def depends_on(self, key: str) -> bool:
        """Whether a setting can change its result. For a script, those of training cannot."""
        scoring = key.startswith("env.") or key in ("train.validation_chains", "train.test_chains")
        return scoring or (self.trains and self.takes(key) and not self.ignores_key(key))

    def ignores_key(self, key: str) -> bool:
        return key in self.ignores or key.partition(".")[0] + "." in self.ignores

    def learner(self) -> Any:
        """Import its class. Anything that lacks the protocol is refused, never called."""
        found = import_object(self.path)
        if (missing := missing_members(found)) or not isinstance(found, type):
            lack = f"It lacks {', '.join(missing)}." if missing else "It is not a class."
            raise ValueError(
                f"{self.name} must be a class with the methods {', '.join(_PROTOCOL)}. {lack}"
            )
        return found


def missing_members(algorithm: object) -> list[str]:
    """The methods of the protocol `Algorithm` that an object lacks."""
    return [name for name in _PROTOCOL if not callable(getattr(algorithm, name, None))]
