"""Pickles what a worker process needs, even if it was defined in a notebook."""

import functools
import io
import pickle
from collections.abc import Callable
from typing import Any

import cloudpickle

_CachedFunction = type(functools.cache(abs))


def pickled(value: Any) -> bytes:
    """Pickle a value, and with it any code that another process could not import."""
    content = io.BytesIO()
    try:
        _Pickler(content).dump(value)
    except (pickle.PicklingError, TypeError) as error:
        raise ValueError(
            f"Your code cannot be sent to a worker process ({error}). Keep such an object in a "
            "global of a module other than the script itself, or use workers=1."
        ) from error
    return content.getvalue()


class _Pickler(cloudpickle.Pickler):
    """Also sends the decorators of `functools`, which cloudpickle looks up by name or refuses."""

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, functools.cached_property):
            return functools.cached_property, (value.func,), {"attrname": value.attrname}
        if isinstance(value, _CachedFunction) and (
            value.__module__ == "__main__" or "<locals>" in value.__qualname__
        ):
            return _cached, (value.__wrapped__, value.cache_parameters())
        return super().reducer_override(value)


def _cached(function: Callable[..., Any], parameters: dict[str, Any]) -> Any:
    return functools.lru_cache(**parameters)(function)
