"""The registry of learning rules: their names, and their faster and differentiable forms."""

from collections.abc import Callable
from pkgutil import resolve_name
from typing import Any, NamedTuple

from marl_nonstationary_envs._support.checks import known_name, real_number, shown
from marl_nonstationary_envs.peers.array_rule import ArrayRule
from marl_nonstationary_envs.peers.peer import PeerRule

MAX_LR = 1e6
_CLASSES = {
    "policy_gradient": "gradient_rules:PolicyGradientRule",
    "adam": "gradient_rules:AdamRule",
    "q_learning": "table_rules:QLearningRule",
    "frozen": "gradient_rules:FrozenRule",
    "actor_critic": "gradient_rules:ActorCriticRule",
    "ppo": "gradient_rules:PpoRule",
    "natural_gradient": "table_rules:NaturalGradientRule",
    "model_based": "table_rules:ModelBasedRule",
}
PEER_RULES: dict[str, Callable[[], PeerRule]] = {
    name: resolve_name(f"{__package__}.{path}") for name, path in _CLASSES.items()
}
_BUILT_IN = dict(PEER_RULES)


class RuleForms(NamedTuple):
    """What training may use in place of a rule's plain `update`. See `register_rule`."""

    compiled: Callable[..., Any] | None = None
    differentiated: Callable[..., Any] | None = None
    expected: Callable[..., Any] | None = None


RULE_FORMS: dict[Any, RuleForms] = {}
"""By the rule's class. `meta_agents` adds the built-in rules' forms."""
_NO_FORMS = RuleForms()


def register_rule(
    name: str,
    rule: type,
    compiled: Callable[..., Any] | None = None,
    differentiated: Callable[..., Any] | None = None,
    expected: Callable[..., Any] | None = None,
) -> None:
    """Make a learning rule known by name, to `peer_rule` and to personas.

    The three forms are optional, and only training uses them. `meta_agents.rules` has parts to
    build them from.

    Args:
        name: Lower-case letters, digits and underscores.
        rule: A `PeerRule` class that takes no arguments. It may declare `needs_table = True` if it
            suits only tables, and its largest step size as `max_lr`.
        compiled: `(peer, trajectory)` gives a table's new parameters as `update` would, only
            faster. The trajectory's arrays are used again, so it must not keep them.
        differentiated: `(peer, trajectory, settings)` gives the `LearningStep` through which
            meta-gradients pass, under the run's `gradient` settings. Without it, the nearest
            policy-gradient step stands in.
        expected: For Tutor, `(logits, batch, memory)` gives the mean change of the logits (chains,
            peers, states, actions) per unit of step size, in torch. `batch.gradients` holds the
            exact policy gradients, and `memory` is a dict that lasts along the chains.
    """
    if not (isinstance(name, str) and name.isidentifier() and name == name.lower()):
        raise ValueError(f"A rule's name has lower-case letters, digits and _, not {shown(name)}.")
    if name in _BUILT_IN or rule in _BUILT_IN.values():
        raise ValueError("A built-in rule cannot be replaced. Register a subclass, by a new name.")
    if not (isinstance(rule, type) and callable(getattr(rule, "update", None))):
        raise ValueError(f"A rule is a class with update(peer, trajectory), not {shown(rule)}.")
    PEER_RULES[name], RULE_FORMS[rule] = rule, RuleForms(compiled, differentiated, expected)


def registrations() -> list[tuple[Any, ...]]:
    """The arguments of `register_rule` for each of the user's rules."""
    return [(x, rule, *RULE_FORMS[rule]) for x, rule in PEER_RULES.items() if x not in _BUILT_IN]


def forms_of(rule: object) -> RuleForms:
    """The forms of this very class. A subclass, or a replaced `update`, may learn otherwise."""
    replaced = "update" in getattr(rule, "__dict__", ())
    return _NO_FORMS if replaced else RULE_FORMS.get(type(rule), _NO_FORMS)


def has_array_form(rule: object) -> bool:
    """Whether a task's or a persona's rule names a built-in `ArrayRule`."""
    kind = _BUILT_IN.get(rule) if isinstance(rule, str) else None
    return isinstance(kind, type) and issubclass(kind, ArrayRule)


def checked_rule_name(name: object, what: str = "rule") -> str:
    return known_name(name, PEER_RULES, what)


def check_learner(rule: object, lr: float, tabular: bool, what: str) -> None:
    """Raise `ValueError` if a named rule cannot take this step size, `what`, or this policy."""
    kind = PEER_RULES.get(rule) if isinstance(rule, str) else None
    if getattr(kind, "needs_table", False) and not tabular:
        raise ValueError(
            f"{rule} needs a matrix game, or another whose peers are tables. Choose another rule."
        )
    real_number(lr, f"With {rule}, {what}", 0, getattr(kind, "max_lr", MAX_LR))
