"""A user's factory: what it is called, how it is found, and the rules that it makes."""

import importlib.util
import pickle
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import gymnasium
import numpy as np
import pettingzoo
from pettingzoo.env_registry.exceptions import PettingZooRegistryError

from marl_nonstationary_envs._support.checks import shown
from marl_nonstationary_envs._support.importing import import_object
from marl_nonstationary_envs._support.pickling import pickled
from marl_nonstationary_envs._support.signatures import signature_of
from marl_nonstationary_envs.games.own.batched_game import BatchedGame
from marl_nonstationary_envs.games.own.pettingzoo_game import PettingZooGame
from marl_nonstationary_envs.games.table_game import TableGame

_LARGEST_COPIED_ARRAY = 2**20


@dataclass(frozen=True, eq=False)
class Factory:
    """The function that makes a user's game, with its arguments and the name that results show."""

    name: str
    function: Callable[..., Any]
    kwargs: Mapping[str, Any]

    @classmethod
    def find(cls, name: str, function: Any, kwargs: Mapping[str, Any] | None) -> "Factory":
        """The factory of `function`, or if that is None of the one that `name` means."""
        if function is None and name.endswith(">"):
            raise ValueError(
                f"The game's factory {name} cannot be imported. In Python, pass the factory "
                "itself, as in load_agent(path, env=factory)."
            )
        if function is None:
            function = registered_factory(name) or import_object(name)
        if isinstance(function, TableGame):
            function = function.itself
        if not callable(function):
            raise ValueError(f"{name} must be a function or a class that makes the game.")
        return cls(name, function, kwargs or {})

    def __reduce__(self) -> tuple[Any, tuple]:
        """The name is sent only if the function cannot be, as it may come to mean another."""
        try:
            content = pickled(self.function)
        except Exception:
            if not can_be_imported(self.name):
                raise
            return Factory.find, (self.name, None, self.kwargs)
        return _unpickled, (self.name, content, self.kwargs)

    def __call__(self, **more: Any) -> Any:
        """A new environment, with plain data of its own as its arguments."""
        return self.function(**{**copied_data(dict(self.kwargs)), **more})

    def rules(self) -> PettingZooGame | BatchedGame | TableGame:
        """Make the game anew, or raise a `ValueError` that says why it cannot be played."""
        try:
            signature_of(self.function).bind(**self.kwargs)
        except TypeError as error:
            raise ValueError(f"game_kwargs do not fit {self.name}: {error}.") from None
        except ValueError:
            pass  # It has no signature to check.
        try:
            made = self()
        except TypeError as error:  # A factory that takes **kwargs passes them on.
            if "keyword argument" not in str(error):
                raise
            raise ValueError(f"game_kwargs do not fit {self.name}: {error}.") from None
        if isinstance(made, TableGame):
            return made
        if isinstance(made, pettingzoo.ParallelEnv | pettingzoo.AECEnv):
            return PettingZooGame(self, made)
        if all(
            hasattr(made, x) for x in ("n_players", "observation_space", "action_space", "start")
        ):
            return BatchedGame(made)
        is_single = isinstance(made, gymnasium.Env)
        hint = " A Gymnasium environment has no seats for peers." if is_single else ""
        raise ValueError(
            f"{self.name} must return a PettingZoo environment, a batched Game or a TableGame, "
            f"not {shown(made)}.{hint}"
        )


def _unpickled(name: str, function: bytes, kwargs: Mapping[str, Any]) -> Factory:
    return Factory(name, pickle.loads(function), kwargs)


def copied_data(value: Any) -> Any:
    """New dicts, lists, sets and small arrays at every depth. Other objects stay shared."""
    if type(value) is dict:
        return {key: copied_data(each) for key, each in value.items()}
    if type(value) in (list, tuple, set):
        return type(value)(map(copied_data, value))
    small_array = type(value) is np.ndarray and value.nbytes <= _LARGEST_COPIED_ARRAY
    return value.copy() if small_array else value


def registered_factory(env_id: str) -> Callable[..., Any] | None:
    """The factory of an id in PettingZoo's registries, in its parallel form if it has one."""
    if env_id.startswith("mpe/") and importlib.util.find_spec("mpe2"):
        importlib.import_module("mpe2")  # PettingZoo's particle games register only then.
    for kind in ("parallel", "aec"):
        try:
            return pettingzoo.spec(kind, env_id).make
        except PettingZooRegistryError:
            pass
    return None


def factory_name(factory: Any) -> str:
    """The shortest `module:name` that imports the factory. If none does, `module:<name>`."""
    names = [
        f"{module_name}:{name}"
        for module_name, module in list(sys.modules.items())
        if module_name != "__mp_main__"
        for name, value in list(getattr(module, "__dict__", {}).items())
        if value is factory
    ]
    inner = factory.func if isinstance(factory, partial) else factory
    module, own_name = getattr(inner, "__module__", ""), getattr(inner, "__name__", "factory")
    if (home := f"{module}:{own_name}") in names:
        return home
    fallback = f"{module}:<{own_name.strip('<>')}>"
    return min(
        names, key=lambda name: (name.startswith("__main__"), len(name), name), default=fallback
    )


def can_be_imported(name: str) -> bool:
    """Whether another process could find a factory by this name."""
    return not (name.endswith(">") or name.startswith("__main__:"))
