"""Checks the spelling of a task's settings, and the values that are more than a number."""

from collections.abc import Sequence
from typing import Any

from marl_nonstationary_envs._support.checks import known_name, shown
from marl_nonstationary_envs.games.matrix import NAMED_PAYOFFS
from marl_nonstationary_envs.games.payoffs import checked_payoffs
from marl_nonstationary_envs.peers.peer import PeerRule
from marl_nonstationary_envs.peers.rules import (
    PEER_RULES,
    check_learner,
    checked_rule_name,
)


class UnknownSettingError(ValueError, TypeError):
    """It is a `TypeError` in Python's own words too: clients such as TorchRL retry on those."""


def known_settings(settings: dict[str, Any], names: Sequence[str]) -> dict[str, Any]:
    """Spell the keys as `names` does. A value of None asks for no change."""
    named = {}
    for key, value in settings.items():
        try:
            named[known_name(key, names, "setting")] = value
        except ValueError as error:
            advice = " Environments also take one_hot and render_mode."
            if key.startswith("max_"):
                advice = " An episode's length is horizon."
            raise UnknownSettingError(
                f"{error}{advice} (unexpected keyword argument {key!r})"
            ) from None
    return {key: value for key, value in named.items() if value is not None}


def named_or_checked_payoffs(payoffs: Any) -> str | list | dict | None:
    """A named game's name, or a user's own payoffs as plain values."""
    if isinstance(payoffs, str):
        return known_name(payoffs, NAMED_PAYOFFS, "payoffs")
    return None if payoffs is None else checked_payoffs(payoffs)


def checked_rule(rule: Any, lr: float, tabular: bool) -> str | PeerRule:
    """A `peer_rule` that can take this step size, and suits peers that are tables or are not."""
    if isinstance(rule, str):
        name = checked_rule_name(rule, "peer_rule")
        check_learner(name, lr, tabular, "peer_lr")
        return name
    if isinstance(rule, type | dict | set) or not callable(getattr(rule, "update", None)):
        raise ValueError(
            f"peer_rule must be one of {', '.join(PEER_RULES)}, or an instance with a method "
            f"update(peer, trajectory), not {shown(rule)}."
        )
    return rule
