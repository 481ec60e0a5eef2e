"""The algorithms, one module each, and their names. Importing them imports nothing heavy."""

from typing import NamedTuple

from marl_nonstationary_envs._support.checks import known_name, shown
from meta_agents.algorithms import (
    alignment,
    coala,
    diplomat,
    lola,
    m_fos,
    meta,
    ppo,
    ready_made,
    shaper,
    tutor,
)
from meta_agents.configuration.method import Method

_MODULES = (meta, lola, ppo, m_fos, shaper, coala, alignment, tutor, diplomat, ready_made)
METHODS = {method.name: method for module in _MODULES for method in module.METHODS}


class Entry(NamedTuple):
    """A built-in algorithm: its name in print, what it does, and where its class is."""

    title: str
    summary: str
    path: str


ALGORITHMS = {name: Entry(m.title, m.summary, m.path) for name, m in METHODS.items() if m.trains}
"""The title, summary and class path of each algorithm that trains, by name."""


def method_named(name: str) -> Method:
    """A built-in algorithm, a script, a shipped agent, or the user's own `module:object`."""
    if not isinstance(name, str):
        raise ValueError(f'Give the algorithm by name, or as "module:Class", not as {shown(name)}.')
    if ":" in name:
        return ready_made.users_method(name)
    return METHODS[known_name(name, METHODS, "algorithm")]
