"""A hash of an agent's code and data, which is the same in every process.

An object consists of what `pickle` would rebuild it from. A user's functions and classes consist of
their code and of all that they refer to, and an installed library's go by their names.
"""

import hashlib
import inspect
import random
import sys
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cache
from numbers import Number
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

_OUR_PACKAGES = {"marl_nonstationary_envs", "meta_agents"}


def fingerprint(value: Any) -> str:
    """A short hash of the value's contents, except the states of its random generators."""
    return _hashed(_contents(value))


def _hashed(contents: Iterable[Any]) -> str:
    return hashlib.sha256(b"|".join(map(_as_bytes, contents))).hexdigest()[:12]


def generators_in(value: Any) -> list[Any]:
    """The random generators of Python, NumPy and torch that the value can reach."""
    return list(filter(_is_generator, _contents(value)))


def _contents(root: Any, enclosing: tuple[int, ...] = ()) -> Iterator[Any]:
    """The plain values, names and generators that `root` consists of, depth first.

    `enclosing` has the ids of the sets that hold `root`, since it may refer back to them.
    """
    places: dict[int, int] = {}
    visited: list[Any] = []  # Holding an object keeps its id from being used again.
    waiting = [root]
    while waiting:
        value = waiting.pop()
        if _is_plain(value) or _is_generator(value):
            yield value
        elif name := _library_name(value):
            yield name.encode()
        elif id(value) in places:
            yield f"part {places[id(value)]} again".encode()
        elif id(value) in enclosing:
            yield b"an enclosing set"
        else:
            places[id(value)] = len(visited)
            visited.append(value)
            yield type(value).__name__.encode()
            waiting += reversed(_parts(value, enclosing))


def _parts(value: Any, enclosing: tuple[int, ...]) -> list[Any]:
    if type(value) is tuple:
        return list(value)
    if type(value) is list:
        return [len(value), *value]
    if type(value) is dict:
        return [len(value), *value.keys(), *value.values()]
    if isinstance(value, set | frozenset):  # Their order differs between processes.
        return sorted(_hashed(_contents(member, (*enclosing, id(value)))) for member in value)
    if isinstance(value, CodeType):
        return [value.co_code, value.co_consts, value.co_names]
    if isinstance(value, FunctionType):
        return [value.__code__, value.__defaults__, value.__kwdefaults__, *_referred_to(value)]
    if isinstance(value, type):
        return [value.__name__, value.__bases__, _class_members(value)]
    if isinstance(value, ModuleType):
        return [value.__name__]
    if isinstance(value, property):
        return [value.fget]
    if inspect.ismethod(value):
        return [value.__func__, value.__self__]
    if (torch := sys.modules.get("torch")) and torch.is_tensor(value):
        return [value.detach().cpu().to_dense().double().numpy()]  # Its pickle holds an address.
    if inspect.getattr_static(value, "__wrapped__", None) is not None:  # A decorated function.
        return [value.__wrapped__]
    with suppress(Exception):  # What cannot be pickled, such as a lock, goes by its type alone.
        recipe = value.__reduce_ex__(4)
        if isinstance(recipe, str):
            return [recipe]
        return [*recipe[:3], *(list(items or ()) for items in recipe[3:5])]
    return []


def _referred_to(function: FunctionType) -> list[Any]:
    """Its attributes, its closure, the globals that it names, and those of a user's modules."""
    values: list[Any] = [vars(function)]
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # A cell may still be empty.
            values.append(cell.cell_contents)
    names = sorted(names_in(function.__code__))
    values += [function.__globals__[name] for name in names if name in function.__globals__]
    modules = [x for x in values if isinstance(x, ModuleType) and not _is_library(x.__name__)]
    return values + [vars(x)[name] for x in modules for name in names if name in vars(x)]


@cache
def names_in(code: CodeType) -> frozenset[str]:
    """The globals and attributes that a function's code names, its nested functions included."""
    nested = (names_in(each) for each in code.co_consts if isinstance(each, CodeType))
    return frozenset(code.co_names).union(*nested)


def _class_members(kind: type) -> dict[str, Any]:
    """Its methods and its data, without the entries that Python keeps there for itself."""
    return {
        name: member
        for name, member in sorted(vars(kind).items())
        if inspect.isfunction(member) or not name.startswith(("__", "_abc_"))
    }


def _library_name(value: Any) -> str | None:
    """The name of an installed library's function or class, unless it was made by a call."""
    if not isinstance(value, type | FunctionType) or not _is_library(str(value.__module__)):
        return None
    found: Any = sys.modules.get(value.__module__)
    for part in value.__qualname__.split("."):
        found = inspect.getattr_static(found, part, None)
    return value.__qualname__ if found is value else None


@cache
def _is_library(module: str) -> bool:
    package = module.partition(".")[0]
    file = Path(getattr(sys.modules.get(module), "__file__", None) or "")
    installed = not {"site-packages", "dist-packages"}.isdisjoint(file.parts)
    return installed or package in _OUR_PACKAGES or package in sys.stdlib_module_names


def _is_plain(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return not value.dtype.hasobject
    return value is None or isinstance(value, str | bytes | Number)


def _is_generator(value: Any) -> bool:
    of_torch = getattr(sys.modules.get("torch"), "Generator", ())
    of_numpy = np.random.Generator, np.random.RandomState
    return isinstance(value, (random.Random, of_numpy, of_torch))


def _as_bytes(value: Any) -> bytes:
    if isinstance(value, np.ndarray):
        return value.tobytes()
    if isinstance(value, bytes):
        return value
    return repr(None if _is_generator(value) else value).encode()


def digest_of(arrays: Iterable[np.ndarray], text: str = "") -> str:
    """The start of a SHA-256 over a text, and the arrays' shapes and values."""
    digest = hashlib.sha256(text.encode())
    for array in arrays:
        digest.update(repr(array.shape).encode() + array.tobytes())
    return digest.hexdigest()[:16]
