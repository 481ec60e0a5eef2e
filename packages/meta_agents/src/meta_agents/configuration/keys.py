"""The keys of settings: the task's, and how nested tables become dotted keys."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from marl_nonstationary_envs import Task

# The split is not among them: training, selection and testing each have their own.
ENV_FIELDS = tuple(
    field.name for field in dataclasses.fields(Task) if field.name not in ("name", "split")
)
_MAPPINGS = ("env.payoffs",)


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
