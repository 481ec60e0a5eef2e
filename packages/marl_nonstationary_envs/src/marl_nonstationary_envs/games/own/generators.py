"""Gives a game that uses the global generators states of its own, which follow from its seed."""

from collections.abc import Callable, Sequence

from marl_nonstationary_envs._support.fingerprints import fingerprint
from marl_nonstationary_envs._support.global_generators import PrivateGlobals, global_generators


def globals_used_by(function: Callable[[], object]) -> list[str]:
    """The names of the generators that a call seeds or draws from. It leaves them unchanged."""
    generators = global_generators()
    with seeded_globals(list(generators), 1):
        before = {name: fingerprint(x.get_state()) for name, x in generators.items()}
        function()
        after = {name: fingerprint(x.get_state()) for name, x in generators.items()}
    return [name for name in generators if before[name] != after[name]]


def seeded_globals(names: Sequence[str], seed: int) -> PrivateGlobals:
    """A context in which the named generators start from this seed."""
    private = PrivateGlobals(names)
    with private:
        for name in names:
            global_generators()[name].seed(seed)
    return private
