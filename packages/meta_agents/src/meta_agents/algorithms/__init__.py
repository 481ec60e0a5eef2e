"""The algorithms, one module each, and their names. Importing them imports nothing heavy."""

from importlib import import_module

from marl_nonstationary_envs.internal import known_name, shown
from meta_agents.algorithms.ready_made import users_method
from meta_agents.configuration.method import Method

_MODULES = (
    "meta",
    "lola",
    "ppo",
    "m_fos",
    "shaper",
    "coala",
    "alignment",
    "tutor",
    "diplomat",
    "ready_made",
)
"""Each of these modules lists its methods in `METHODS`. Listings and plots keep this order."""
METHODS: dict[str, Method] = {
    method.name: method
    for module in _MODULES
    for method in import_module(f"{__name__}.{module}").METHODS
}
ALGORITHMS = {name: method for name, method in METHODS.items() if method.trains}
"""The built-in methods that train, by name."""


def method_named(name: str) -> Method:
    """A built-in algorithm, a script, a shipped agent, or the user's own `module:object`."""
    if not isinstance(name, str):
        raise ValueError(f'Give the algorithm by name, or as "module:Class", not as {shown(name)}.')
    if ":" in name:
        return users_method(name)
    return METHODS[known_name(name, METHODS, "algorithm")]
