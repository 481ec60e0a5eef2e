"""Finds the object that a `module:object` name means."""

import importlib
import re
import sys
from types import ModuleType
from typing import Any

from marl_nonstationary_envs._support.checks import known_name, shown


def import_object(path: str) -> Any:
    """Import `module:object`, or raise a `ValueError` that says which half is missing."""
    module_name, _, name = path.partition(":")
    if not all(part.isidentifier() for part in [*module_name.split("."), name]) or (
        module_name.endswith(".py")
    ):
        raise ValueError(
            f"{shown(path)} is not of the form module:object. For the class Learner in the file "
            "my/agent.py, write my.agent:Learner."
        )
    try:
        module = _module(module_name)
    except ModuleNotFoundError as error:
        if not f"{module_name}.".startswith(f"{error.name}."):
            raise
        package, _, missing = str(error.name).rpartition(".")
        advice = (
            f"{package} has no {missing}: check its spelling and version."
            if package
            else "Run from the folder that holds it, or install it."
        )
        raise ValueError(f"Cannot find the module {shown(module_name)}. {advice}") from None
    if not hasattr(module, name):
        public = [candidate for candidate in vars(module) if not candidate.startswith("_")]
        name = known_name(name, public, f"object of {module_name}")
    return getattr(module, name)


def _module(name: str) -> Any:
    """Import a module, which its parent may also hold under that name without containing it."""
    try:
        return importlib.import_module(name)
    except ModuleNotFoundError as error:
        parent, _, last = name.rpartition(".")
        held = getattr(sys.modules.get(parent), last, None) if error.name == name else None
        if not isinstance(held, ModuleType):
            raise
        return held


def is_import_name(name: object) -> bool:
    """Whether this has the form `module:object`, as no path with a drive letter or a suffix has."""
    return isinstance(name, str) and re.fullmatch(r"[\w.]+:\w+", name) is not None
