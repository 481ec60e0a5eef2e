"""Tidy tables of what happened in a score's chains. A table is a dict of columns of one length."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from gymnasium import spaces

from marl_nonstationary_envs._support.checks import known_name
from marl_nonstationary_envs.chain.chain import Batch, Chain
from marl_nonstationary_envs.chain.whole_batch import acts_as_a_table, table_of
from marl_nonstationary_envs.peers.network import NetworkPolicy
from marl_nonstationary_envs.peers.peer import Peer
from marl_nonstationary_envs.peers.tabular import log_softmax
from marl_nonstationary_envs.task import Task
from marl_nonstationary_envs.trajectory import Trajectory

Columns = dict[str, np.ndarray]
COLUMNS = {
    "steps": ("batch", "episode", "step", "seat", "observation", "action", "reward"),
    "visits": ("batch", "seat", "state", "action", "count"),
    "policies": ("batch", "seat", "state", "action", "probability"),
}
"""Those of each table, after `chain` and `type`."""
MAX_RECORD_BYTES = 2 * 1024**3
_ARRAY_IN_A_CELL = 120
"""The bytes that a vector takes in a column, beyond its numbers."""


def possible_tables(task: Task) -> list[str]:
    """The tables that this task can give."""
    game, seats = task.game, range(task.n_players)
    ends = [space for x in seats for space in (game.observation_space(x), game.action_space(x))]
    if not (game.is_finite or all(isinstance(space, spaces.Discrete) for space in ends)):
        return ["steps"]
    return ["steps", "visits"] if task.personas.holds_only_agents else list(COLUMNS)


def checked_record(record: Iterable[str] | str, task: Task, chains: int) -> tuple[str, ...]:
    """The tables' names. Raise `ValueError` unless this many chains can give them, in memory."""
    listed = record.split(",") if isinstance(record, str) else record
    names = tuple(dict.fromkeys(known_name(name, COLUMNS, "table") for name in listed))
    possible = possible_tables(task)
    if missing := [name for name in names if name not in possible]:
        why = "these peers are agents" if "visits" in possible else "this game has none"
        raise ValueError(
            f"The table {missing[0]} needs players' finite states, and {why}. Leave it out."
        )
    sizes = {name: chains * _bytes_of_a_chain(name, task) for name in names}
    if (total := sum(sizes.values())) > MAX_RECORD_BYTES:
        raise ValueError(
            f"The record would take {total / 1024**3:,.1f} GiB, and the limit is "
            f"{MAX_RECORD_BYTES // 1024**3} GiB. Score a sample with personas=N, or leave out the "
            f"table {max(sizes, key=sizes.__getitem__)}."
        )
    return names


def _bytes_of_a_chain(name: str, task: Task) -> int:
    game, total = task.game, 0
    for seat in range(name == "policies", task.n_players):
        seen, played = game.observation_space(seat), game.action_space(seat)
        if name == "steps":
            cells = (8 * x.shape[0] + _ARRAY_IN_A_CELL if x.shape else 4 for x in (seen, played))
            total += task.steps_per_batch * (36 + sum(cells))
        else:
            pairs = _n_states(game, seat) * spaces.flatdim(played)
            total += 36 * (min(pairs, task.steps_per_batch) if name == "visits" else pairs)
    return total * (task.chain_length + 1)


class ChainRecord:
    """Gathers the named tables of a chain that has yet to begin."""

    def __init__(self, chain: Chain, names: Sequence[str]) -> None:
        self._chain, self._batch = chain, 0
        self._parts: dict[str, list[list[np.ndarray]]] = {name: [] for name in names}
        self._add_policies()

    def add(self, batch: Batch) -> None:
        """Take in a batch, after which the peers are those of the next."""
        for seat, own in enumerate(batch):
            if "steps" in self._parts:
                self._add_steps(seat, own)
            if "visits" in self._parts:
                self._add_visits(seat, own)
        self._batch += 1
        if not self._chain.done:
            self._add_policies()

    def tables(self) -> dict[str, Columns]:
        """Each table that has any rows. In `steps`, vectors make a column of two axes."""
        return {
            name: dict(zip(COLUMNS[name], map(_joined, zip(*parts, strict=True)), strict=True))
            for name, parts in self._parts.items()
            if parts
        }

    def _append(self, name: str, *columns: Any) -> None:
        """Add rows. A single number fills its column."""
        count = len(columns[-1])
        filled = (np.full(count, x) if np.isscalar(x) else x for x in (self._batch, *columns))
        self._parts[name].append([x.astype(np.int32) if x.dtype.kind == "i" else x for x in filled])

    def _add_steps(self, seat: int, own: Trajectory) -> None:
        """The steps in which the seat is in the game, or is paid."""
        kept = (
            np.ones(own.rewards.shape, bool)
            if own.alive is None
            else own.alive | (own.rewards != 0)
        )
        episodes, steps = np.nonzero(kept.T)
        self._append("steps", episodes, steps, seat, *(field[steps, episodes] for field in own))

    def _add_visits(self, seat: int, own: Trajectory) -> None:
        game, seen = self._chain.game, own.observations
        if seen.ndim == 3:  # Planes stand for the states.
            seen = (seen @ game.shown_as.T).argmax(axis=2)  # type: ignore[attr-defined]
        n_actions = spaces.flatdim(game.action_space(seat))
        cells = seen * n_actions + own.actions
        found, counts = np.unique(
            cells if own.acting is None else cells[own.acting], return_counts=True
        )
        self._append("visits", seat, *np.divmod(found, n_actions), counts)

    def _add_policies(self) -> None:
        peers = self._chain.peers if "policies" in self._parts else []
        for seat, peer in enumerate(peers, 1):
            if (logits := _logits(peer)) is not None:
                states, actions = np.indices(logits.shape).reshape(2, -1)
                self._append("policies", seat, states, actions, np.exp(log_softmax(logits)).ravel())


def _n_states(game: Any, seat: int) -> int:
    return game.n_states if game.is_finite else int(game.observation_space(seat).n)


def _logits(peer: Any) -> np.ndarray | None:
    """A peer's logits in each state, before any mask. An agent or an LSTM has no such table."""
    if acts_as_a_table(peer):
        return table_of(peer)
    if isinstance(peer, Peer) and isinstance(policy := peer.policy, NetworkPolicy):
        return policy.forward(policy.split(peer.parameters), np.arange(policy.n_inputs), None)[1]
    return None


def _joined(parts: Sequence[np.ndarray]) -> np.ndarray:
    """One column. Vectors of different lengths are padded with NaN, and a number counts as one."""
    if len({part.shape[1:] for part in parts}) == 1:
        return np.concatenate(parts)
    rows = [part.reshape(len(part), -1).astype(float) for part in parts if len(part)]
    width = max(part.shape[1] for part in rows)
    padded = (np.pad(x, ((0, 0), (0, width - x.shape[1])), constant_values=np.nan) for x in rows)
    return np.concatenate(list(padded))


def whole_tables(
    names: Sequence[str], chains: Sequence[Mapping[str, Columns]], types: Sequence[str]
) -> dict[str, Columns]:
    """The tables of all chains, each of which met a first peer of its type."""
    tables = {}
    for name in names:
        numbers = np.array([i for i, chain in enumerate(chains) if name in chain], np.int32)
        parts = [chains[number][name] for number in numbers]
        of_rows = np.repeat(numbers, [len(part["batch"]) for part in parts])
        tables[name] = {"chain": of_rows, "type": np.array(types, object)[of_rows]}
        for column in COLUMNS[name]:
            values = np.concatenate([part.pop(column) for part in parts] or [np.zeros(0)])
            flat = values.ndim == 1
            tables[name][column] = values if flat else np.fromiter(values, object, len(values))
    return tables
