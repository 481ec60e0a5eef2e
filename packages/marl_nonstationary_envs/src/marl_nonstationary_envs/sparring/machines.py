"""Finite-state machines: random ones, and ones that keep an account of the other's defections."""

import random
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from marl_nonstationary_envs.populations.league import log_uniform
from marl_nonstationary_envs.sparring.draws import pick, whole_between
from marl_nonstationary_envs.sparring.partner import Partner, drawn_actions

_LONGEST_PUNISHMENT = 12


class MachineTraits(NamedTuple):
    """A machine, which starts each episode in its state 0.

    Attributes:
        chances: (states, A), the probability of each action.
        successors: (states, A · A), the next state after each pair of its own and the other's move.
    """

    chances: np.ndarray
    successors: np.ndarray


class MachinePlay(NamedTuple):
    draws: np.ndarray
    traits: MachineTraits
    states: np.ndarray  # (K,)

    def move(self, t: int, seen: np.ndarray) -> np.ndarray:
        if t > 0:
            self.states[:] = self.traits.successors[self.states, seen - 1]
        return drawn_actions(self.traits.chances[self.states], self.draws[t])


class Machine(Partner):
    """It remembers within an episode, and learns nothing from one to the next."""

    def _begin(self, draws: np.ndarray) -> MachinePlay:
        return MachinePlay(draws, self.traits, np.zeros(draws.shape[1], np.int64))


def random_machine(payoffs: np.ndarray, source: random.Random) -> Machine:
    """Each state has a favourite move, and goes on by the clock, the other's move or both moves."""
    n_actions = len(payoffs)
    size = whole_between(2, 5 * n_actions, source)
    slips = pick([0.0, 0.0, log_uniform(0.02, 0.6, source)], source)
    favourites = [whole_between(0, n_actions - 1, source) for _ in range(size)]
    chances = (1 - slips) * np.eye(n_actions)[favourites] + slips / n_actions
    reads = pick([1, n_actions, n_actions, n_actions, n_actions**2], source)
    successors = np.array([whole_between(0, size - 1, source) for _ in range(size * reads)])
    if reads == 1:
        successors[:-1] = np.arange(1, size)
    by_moves = np.tile(successors.reshape(size, reads), n_actions**2 // reads)
    return Machine(payoffs, MachineTraits(chances, by_moves))


def reciprocator(payoffs: np.ndarray, source: random.Random) -> Machine:
    """A machine for the prisoner's dilemma that answers defection with defection."""
    greed = pick([0.0, 0.0, 0.0, log_uniform(0.01, 0.3, source)], source)
    mercy = pick([0.0, 0.0, 0.0, log_uniform(0.02, 0.5, source)], source)
    build = pick([_punisher, _punisher, _bookkeeper], source)
    return Machine(payoffs, build(1 - greed, mercy, source))


class _Mood(NamedTuple):
    """A punisher's count of defections, the steps that its punishment has left, and its length."""

    grievances: int
    to_go: int
    sentence: int


def _punisher(kindness: float, mercy: float, source: random.Random) -> MachineTraits:
    """It puts up with a few defections, and then defects for some steps, or for good."""
    patience = pick([0, 0, 0, 1, 1, 2, 3, 5], source)
    sentence = pick([1, 1, 1, 2, 3, 6], source)
    forgets, listens, escalates, relents = (source.random() < x for x in (0.6, 0.6, 0.3, 0.85))

    def after(mood: _Mood, defected: int) -> _Mood:
        grievances, to_go, length = mood
        if to_go and not relents:
            return mood
        if to_go > 1 or (to_go and not listens):
            return _Mood(grievances, to_go - 1, length)
        if not defected:
            return _Mood(0 if forgets else grievances, 0, length)
        if grievances < patience:
            return _Mood(grievances + 1, 0, length)
        return _Mood(grievances, length, min(length + escalates, _LONGEST_PUNISHMENT))

    start = _Mood(0, int(relents and source.random() < 0.15), sentence)
    return _tabulated(start, after, lambda mood: mercy if mood.to_go else kindness)


def _bookkeeper(kindness: float, mercy: float, source: random.Random) -> MachineTraits:
    """It defects while the other's balance is negative. A defection costs more than C pays in."""
    limit, cost = whole_between(2, 20, source), whole_between(1, 4, source)

    def after(balance: int, defected: int) -> int:
        return min(max(balance + (-cost if defected else 1), -limit), limit)

    start = whole_between(-1, 3, source)
    return _tabulated(start, after, lambda balance: mercy if balance < 0 else kindness)


def _tabulated(
    start: Hashable, after: Callable[[Any, int], Hashable], cooperation: Callable[[Any], float]
) -> MachineTraits:
    """The machine of all states that `after(state, other's move)` can reach from the start."""
    states, numbers = [start], {start: 0}
    successors: list[Sequence[int]] = []
    for state in states:  # The list grows as new states turn up.
        reached = after(state, 0), after(state, 1)
        for new in reached:
            if new not in numbers:
                numbers[new] = len(states)
                states.append(new)
        successors.append([numbers[each] for each in reached] * 2)
    chances = [(cooperation(state), 1 - cooperation(state)) for state in states]
    return MachineTraits(np.array(chances), np.array(successors))
