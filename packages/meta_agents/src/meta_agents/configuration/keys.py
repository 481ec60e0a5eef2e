"""The keys of settings: the task's, and how nested tables become dotted keys."""

from collections.abc import Mapping
from typing import Any

from marl_nonstationary_envs.internal import SETTINGS

# The split is not among them: training, selection and testing each have their own. Nor is the
# peers' speed, which only training changes.
ENV_FIELDS = tuple(name for name in SETTINGS if name not in ("split", "peer_speed"))
GAME_KWARGS = "env.game_kwargs"
_PAYOFFS = "env.payoffs"


def flatten(settings: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Turn nested mappings into one, with dots in its keys.

    Labelled payoffs are one value, and so is each of `game_kwargs`, even if they are mappings.
    """
    flat: dict[str, Any] = {}
    for name, value in settings.items():
        key = f"{prefix}{name}"
        if key.startswith(f"{_PAYOFFS}."):
            earlier = flat[_PAYOFFS] if isinstance(flat.get(_PAYOFFS), Mapping) else {}
            flat[_PAYOFFS] = {**earlier, key.removeprefix(f"{_PAYOFFS}."): value}
        elif key == _PAYOFFS or key.startswith(f"{GAME_KWARGS}."):
            flat[key] = value
        elif isinstance(value, Mapping):
            flat |= flatten(value, f"{key}.")
        else:
            flat[key] = value
    return flat


def with_game_kwargs(settings: Mapping[str, Any]) -> dict[str, Any]:
    """The task's settings, with the keys `game_kwargs.NAME` gathered into `game_kwargs`."""
    gathered = {key: x for key, x in settings.items() if not key.startswith("game_kwargs.")}
    named = {k.removeprefix("game_kwargs."): x for k, x in settings.items() if k not in gathered}
    if named:
        whole = gathered.get("game_kwargs")
        gathered["game_kwargs"] = {**whole, **named} if isinstance(whole, Mapping) else named
    return gathered
