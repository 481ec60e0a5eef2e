"""Reads the parameters of a user's function, whatever its annotations hold."""

import importlib
import inspect
from collections.abc import Callable
from typing import Any


def signature_of(function: Callable[..., Any]) -> inspect.Signature:
    """`inspect.signature`, which from Python 3.14 on would evaluate the annotations.

    An annotation cannot be evaluated if its name is imported only under `TYPE_CHECKING`.
    """
    try:
        return inspect.signature(function)
    except NameError:
        unevaluated = {"annotation_format": importlib.import_module("annotationlib").Format.STRING}
        return inspect.signature(function, **unevaluated)


def has_parameter(function: Callable[..., Any], name: str) -> bool:
    """Whether the function has a parameter of this name. One with no signature has none."""
    try:
        return name in signature_of(function).parameters
    except ValueError:
        return False


def accepts(function: Any, count: int) -> bool:
    """Whether the function can be called with this many positional arguments."""
    try:
        signature_of(function).bind(*[None] * count)
    except TypeError:
        return False
    except ValueError:  # A compiled function may have no signature to check.
        pass
    return True


def parameters_among(function: Callable[..., Any], *names: str) -> list[str]:
    """Those of the names that are parameters of the function."""
    return [name for name in names if has_parameter(function, name)]
