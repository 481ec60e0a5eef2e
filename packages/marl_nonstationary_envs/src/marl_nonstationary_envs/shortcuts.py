"""Decides when a fast method may stand in for a plain one, and whose word is taken for a batch."""

from collections.abc import Callable
from typing import Any, TypeVar

Function = TypeVar("Function", bound=Callable[..., Any])
_ours: set[Callable[..., Any]] = set()


def trusted(method: Function) -> Function:
    """Mark a method as this project's own, which its tests hold to the plain path."""
    _ours.add(method)
    return method


def is_trusted(method: Any) -> bool:
    """Whether a bound method is marked `trusted`. An override or a replacement is not."""
    return getattr(method, "__func__", None) in _ours


def can_stand_in(owner: Any, fast: str, plain: str) -> bool:
    """Whether the owner has a method `fast`, and its method `plain` has not been replaced since.

    A subclass may give a `plain` of its own only if that is `trusted`.
    """
    for place in (owner, *type(owner).__mro__):
        if fast in (members := getattr(place, "__dict__", {})):
            return not is_trusted(getattr(owner, fast)) or is_trusted(getattr(owner, plain, None))
        if plain in members and not any(members[plain] is ours for ours in _ours):
            break
    return False
