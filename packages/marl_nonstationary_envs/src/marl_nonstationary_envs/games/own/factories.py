"""From a factory, or its name `module:factory`, to its game. Each process builds a game once."""

import inspect
import os
import pickle
import sys
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import gymnasium
from pettingzoo import AECEnv, ParallelEnv

from marl_nonstationary_envs.checks import shown
from marl_nonstationary_envs.games.own.game import OwnGame
from marl_nonstationary_envs.games.own.parallel import ParallelGame
from marl_nonstationary_envs.importing import import_object

_KEPT = 16
_games: dict[tuple, tuple[OwnGame, object]] = {}


def factory_name(factory: Callable[..., Any]) -> str:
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


def own_game(
    name: str,
    factory: Callable[..., Any] | None,
    kwargs: Mapping[str, Any],
    origin: object = None,
    recheck: bool = False,
) -> OwnGame:
    """The game of `factory`, or if that is None of the one that `name` imports.

    `origin` tells a factory from others of its name, and travels with it to other processes.
    With `recheck`, a game that was built before is kept only if the factory still makes it.
    """
    if factory is None and name.endswith(">"):
        raise ValueError(
            f"The game's factory {name} cannot be imported. In Python, pass the factory itself, as "
            "in load_agent(path, env=factory)."
        )
    make = import_object(name) if factory is None else factory
    here = os.getpid(), id(make)
    origin = None if factory is None else origin or here
    try:
        arguments = pickle.dumps(kwargs)
    except Exception:
        arguments = repr([(argument, id(value)) for argument, value in kwargs.items()]).encode()
    key = origin or here, arguments
    if recheck or key not in _games:
        game = OwnGame(_rules(name, make, kwargs), (own_game, (name, factory, kwargs, origin)))
        if key not in _games or _games[key][0].signature != game.signature:
            _games[key] = game, make  # Holding the factory keeps its id from being used again.
        if len(_games) > _KEPT:
            del _games[next(iter(_games))]
    return _games[key][0]


def _rules(name: str, make: Any, kwargs: Mapping[str, Any]) -> Any:
    if not callable(make):
        raise ValueError(f"{name} must be a function or a class that makes the game.")
    try:
        inspect.signature(make).bind(**kwargs)
    except TypeError as error:
        raise ValueError(f"game_kwargs do not fit {name}: {error}.") from None
    except ValueError:
        pass  # It has no signature to check.
    try:
        made = make(**kwargs)
    except TypeError as error:  # A factory that takes **kwargs passes them on.
        if "keyword argument" not in str(error):
            raise
        raise ValueError(f"game_kwargs do not fit {name}: {error}.") from None
    if isinstance(made, ParallelEnv):
        return ParallelGame(partial(make, **kwargs), made)
    if all(
        hasattr(made, part) for part in ("n_players", "observation_space", "action_space", "start")
    ):
        return made
    hint = ""
    if isinstance(made, AECEnv):
        hint = " This one takes turns: use its parallel_env, or pettingzoo.utils.aec_to_parallel."
    elif isinstance(made, gymnasium.Env):
        hint = " A Gymnasium environment has no seats for peers."
    raise ValueError(
        f"{name} must return a PettingZoo ParallelEnv or a batched Game, not {shown(made)}.{hint}"
    )
