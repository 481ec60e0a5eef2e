"""The algorithms by name. Their modules, and torch with them, are imported on first use."""

from typing import Any, NamedTuple

from marl_nonstationary_envs import SCRIPTS
from marl_nonstationary_envs.checks import known_name, shown
from meta_agents.importing import import_object


class Entry(NamedTuple):
    """A built-in algorithm: its name in print, what it does, and where its class is."""

    title: str
    summary: str
    path: str


_META = "meta_agents.algorithms.meta:MetaLearner"
_LOLA = "meta_agents.algorithms.lola:LolaLearner"
_PPO = "meta_agents.algorithms.ppo:PpoLearner"

ALGORITHMS = {
    "meta_mapg": Entry("Meta-MAPG", "Plans through its own learning and its peers'.", _META),
    "meta_mapg_om": Entry("Meta-MAPG (OM)", "The same, inferring peers from actions.", _META),
    "meta_pg": Entry("Meta-PG", "Plans through its own learning only.", _META),
    "no_own_learning": Entry("No own learning", "Plans through its peers' learning only.", _META),
    "lola_dice": Entry("LOLA-DiCE", "Looks ahead with copies of its peers. White-box.", _LOLA),
    "reinforce": Entry("REINFORCE", "Plain policy gradient.", _LOLA),
    "ppo": Entry("PPO", "Stable-Baselines3's, with no memory.", _PPO),
    "recurrent_ppo": Entry("Recurrent PPO", "sb3-contrib's, with memory across the chain.", _PPO),
}

SCRIPT_NAMES = tuple(dict.fromkeys(name for names in SCRIPTS.values() for name in names))
"""The benchmark's scripted agents, which run as algorithms that need no training."""

_SCRIPT = "meta_agents.algorithms.script:Script"
_METHODS = ("train", "agent", "state_dict", "load_state_dict")


def checked_algorithm_name(name: str) -> str:
    """A key of `ALGORITHMS`, one of `SCRIPT_NAMES`, or a `module:object` name as it is."""
    if not isinstance(name, str):
        raise ValueError(f'Give the algorithm by name, or as "module:Class", not as {shown(name)}.')
    return name if ":" in name else known_name(name, [*ALGORITHMS, *SCRIPT_NAMES], "algorithm")


def algorithm_class(name: str) -> Any:
    """Import an algorithm's class. Anything that lacks the protocol is refused, never called."""
    path = ALGORITHMS[name].path if name in ALGORITHMS else name
    found = import_object(_SCRIPT if name in SCRIPT_NAMES else path)
    missing = [method for method in _METHODS if not callable(getattr(found, method, None))]
    if missing or not isinstance(found, type):
        lack = f"It lacks {', '.join(missing)}." if missing else "It is not a class."
        raise ValueError(f"{name} must be a class with the methods {', '.join(_METHODS)}. {lack}")
    return found
