"""Keeps code that uses the global generators of Python, NumPy and torch from meeting other code."""

import random
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from marl_nonstationary_envs._support.fingerprints import fingerprint


class Controls(NamedTuple):
    """One generator's functions, which each library calls by other names."""

    get_state: Callable[[], Any]
    set_state: Callable[[Any], object]
    seed: Callable[[int], object]


def global_generators() -> dict[str, Controls]:
    """Python's, NumPy's and, if it is loaded, torch's on the CPU."""
    found = {"random": _controls_of(random), "numpy": _controls_of(np.random)}
    if torch := sys.modules.get("torch"):
        found["torch"] = _controls_of(torch.default_generator)
    return found


def _controls_of(generator: Any) -> Controls:
    if isinstance(generator, np.random.Generator):
        bits = generator.bit_generator
        set_state = partial(setattr, bits, "state")
        return Controls(lambda: bits.state, set_state, lambda x: set_state(type(bits)(x).state))
    if generator is random or isinstance(generator, random.Random):
        return Controls(generator.getstate, generator.setstate, generator.seed)
    if generator is np.random or isinstance(generator, np.random.RandomState):
        return Controls(generator.get_state, generator.set_state, generator.seed)
    return Controls(generator.get_state, generator.set_state, generator.manual_seed)


class PrivateGlobals:
    """A context in which the named global generators have states of their own.

    The states start as the caller's, and go on from one entry to the next. On each exit the
    caller's are put back.
    """

    def __init__(self, names: Iterable[str]) -> None:
        self._set_aside: dict[str, Any] = dict.fromkeys(names)

    def __enter__(self) -> None:
        self._swap()

    def __exit__(self, *exception: object) -> None:
        self._swap()

    def _swap(self) -> None:
        generators = global_generators()
        for name, state in self._set_aside.items():
            generator = generators[name]
            self._set_aside[name] = generator.get_state()
            if state is not None:
                generator.set_state(state)


def globals_seeded_by(function: Callable[[], object]) -> list[str]:
    """The names of the generators that a call leaves in one state, whatever they were in before."""
    generators, states = global_generators(), []
    with PrivateGlobals(generators):
        for start in (1, 2):
            for generator in generators.values():
                generator.seed(start)
            function()
            states.append({name: fingerprint(x.get_state()) for name, x in generators.items()})
    return [name for name in generators if states[0][name] == states[1][name]]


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


class SavedGenerators:
    """The present states of the global generators, and of some others."""

    def __init__(self, others: Iterable[Any]) -> None:
        seedable = (x for x in others if not isinstance(x, random.SystemRandom))
        self._generators = [*global_generators().values(), *map(_controls_of, seedable)]
        self._states = self._read()

    @contextmanager
    def restored(self) -> Iterator[None]:
        """A context in which they draw again from those states. They then go on as before it."""
        later = self._read()
        self._write(self._states)
        try:
            yield
        finally:
            self._write(later)

    @contextmanager
    def seeded(self, seed: int) -> Iterator[None]:
        """A context in which they draw from this seed. They then go on as before it."""
        with self.restored():
            for generator in self._generators:
                generator.seed(seed)
            yield

    def _read(self) -> list[Any]:
        return [generator.get_state() for generator in self._generators]

    def _write(self, states: list[Any]) -> None:
        for generator, state in zip(self._generators, states, strict=True):
            generator.set_state(state)
