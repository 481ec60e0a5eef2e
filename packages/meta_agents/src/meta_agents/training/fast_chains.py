"""Many chains of a finite game at compiled speed, for methods that need only their totals."""

import copy
import itertools
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from marl_nonstationary_envs import Chain, Task
from marl_nonstationary_envs.internal import (
    TableBatch,
    WholeBatchActor,
    acts_as_a_table,
    random_words,
    table_of,
    update_peers,
    whole_number,
)
from marl_nonstationary_envs.white_box import Peer
from meta_agents.rules.registry import quick_copy
from meta_agents.training.protocol import Start


class Tally(NamedTuple):
    """One batch of every chain. It holds only what an agent's `update` could count for itself.

    Attributes:
        scores: (chains, players), the reward per step.
        counts: (chains, players, phases, states, actions), how often each seat made each move,
            in the states as it sees them.
    """

    scores: np.ndarray
    counts: np.ndarray


def check_finite(task: Task, who: str) -> None:
    """Raise `ValueError` unless `FastChains` can play the task."""
    if not task.game.shows_states:
        raise ValueError(
            f"{who} needs a game with finite states, such as a matrix game, a TableGame or the "
            f"Coin Game without planes, and cannot play {task.name} as it is set."
        )


def quick_chain(task: Task, start: Start) -> Chain:
    """The `Chain` of a start, whose peers learn in compiled code where they have a twin."""
    peers = start.peers if start.meets_agents else list(map(quick_copy, start.peers))
    return Chain(task, start.rng, peers)


class FastChains:
    """Chains in step with each other. Each has the very trajectories that `Chain` would give it.

    Args:
        task: A matrix game, the Coin Game or a `TableGame`. Sparring partners, neural learners
            and built-in agents play in compiled code too. Any other agent as a peer plays step by
            step.
        starts: The peers and generators of each chain, as `Round.starts` gives them. The peers
            are copied, and the generators used up.
        copies: Play each chain this often, with the same random numbers. Copy c of chain i has
            the place i · copies + c in every array.

    Attributes:
        chain_step: The index ℓ of the next batch.
        done: Whether the last batch is over.
    """

    def __init__(self, task: Task, starts: Sequence[Start], copies: int = 1) -> None:
        check_finite(task, "FastChains")
        self.task, self.chain_step, self.done = task, 0, False
        self._starts, self._copies = list(starts), whole_number(copies, "copies", 1)
        self._shape, peers = task.game.persona_shape, task.n_players - 1
        whole_number(len(self._starts), "The number of starts", 1)
        self._broken = False
        self._chains: dict[int, Chain] = {}  # By their places. These meet agents or LSTMs.
        self._peers: dict[int, list[Peer]] = {}  # The others meet tables.
        for place in range(len(self)):
            start = self._starts[place // self._copies]
            if not all(map(acts_as_a_table, start.peers)):
                self._chains[place] = quick_chain(
                    task, start._replace(rng=copy.deepcopy(start.rng))
                )
                continue
            if [table_of(peer).shape for peer in start.peers] != [self._shape] * peers:
                raise ValueError(f"Each chain needs {peers} peer(s) from this task's draw_peers.")
            self._peers[place] = list(map(quick_copy, start.peers))
        for peer in itertools.chain(*self._peers.values()):
            peer.task = task
        self._batch = TableBatch(task.game, task.horizon, task.episodes_per_update)

    def __len__(self) -> int:
        return len(self._starts) * self._copies

    @property
    def meets_agents(self) -> bool:
        """Whether any chain's peers are not tables. There is then no white-box view."""
        return bool(self._chains)

    @property
    def peers(self) -> list[list[Peer]]:
        """Copies of each chain's peers as they are now. This is white-box access."""
        return [[Peer(**vars(peer.copy())) for peer in peers] for peers in self._tables()]

    @property
    def peer_logits(self) -> np.ndarray:
        """Their tables alone, as (chains, peers, states, actions)."""
        return np.array([list(map(table_of, peers)) for peers in self._tables()])

    def play_tables(self, logits: ArrayLike, phases: ArrayLike | None = None) -> Tally:
        """Play one batch of each chain with a softmax table, drawing from its `agent_rng`.

        Args:
            logits: (chains, states, actions). Or (chains, phases, states, actions), for a policy
                that changes along an episode.
            phases: (H,), the phase of each step. By default the phases are equally long.
        """
        from meta_agents.kernels.moves import tally_tables
        from meta_agents.kernels.tables import edges_of

        tables = np.array(logits, np.float64, order="C")
        tables = tables[:, None] if tables.ndim == 3 else tables
        if tables.shape[:1] + tables.shape[2:] != (wanted := (len(self), *self._shape)):
            raise ValueError(f"The logits must have shape {wanted}, not {np.shape(logits)}.")
        if not np.isfinite(tables).all():
            raise ValueError("The logits must be finite. For a move that is never made, use -100.")
        count, horizon = tables.shape[1], self.task.horizon
        order = np.arange(horizon) * count // horizon if phases is None else np.asarray(phases)
        if order.shape != (horizon,) or not np.isin(order, range(count)).all():
            raise ValueError(f"phases must give each of {horizon} steps a number below {count}.")
        order, edges, words = order.astype(np.int64), edges_of(tables), np.zeros(0)
        sizes = (0,) * (self.task.n_players - 1), (0,) * (self._shape[1] - 1)

        def play(place: int, counts: np.ndarray) -> float:
            nonlocal words
            batch = self._batch
            if place % self._copies == 0:
                rng = self._starts[place // self._copies].agent_rng
                words = random_words(rng, batch.words.shape[1:])
            return tally_tables(
                batch.arrays, edges[place], order, words, batch.words, counts, *sizes
            )

        return self._play(play, partial(self._table_actor, tables, order), order, count)

    def play(self, actors: Sequence[Any]) -> Tally:
        """Play one batch of each chain with a built-in agent's `batch_actor`."""
        from meta_agents.kernels.tables import count_moves

        if len(actors) != len(self):
            raise ValueError(f"Give one actor for each of {len(self)} chains, not {len(actors)}.")
        arrays, phases = self._batch.arrays, np.zeros(self.task.horizon, np.int64)
        if not all(isinstance(actor, WholeBatchActor) for actor in actors):
            raise ValueError("play takes built-in actors. Use play_tables, or a Chain for each.")

        def play(place: int, counts: np.ndarray) -> float:
            self._batch.play(actors[place])
            count_moves(arrays.observations, arrays.actions, phases, counts)
            return arrays.rewards[0].sum()

        return self._play(play, actors.__getitem__, phases, 1)

    def _play(
        self,
        play: Callable[[int, np.ndarray], float],
        actor_at: Callable[[int], Any],
        phases: np.ndarray,
        n_phases: int,
    ) -> Tally:
        """Play one batch of every chain.

        Args:
            play: Against tables, it fills in the batch and the counts of the chain at a place,
                and returns the agent's total.
            actor_at: Against agents, it gives the actor for a place.
        """
        from meta_agents.kernels.tables import count_moves, edges_of

        task, batch, counts = self.task, self._batch, self._begin(n_phases)
        totals = np.empty((len(self), task.n_players))
        logits = [list(map(table_of, peers)) for peers in self._peers.values()]
        all_edges = edges_of(np.array(logits)) if logits else ()
        for (place, peers), edges in zip(self._peers.items(), all_edges, strict=True):
            if place % self._copies == 0:
                batch.deal(self._starts[place // self._copies].rng)
            batch.seat(edges)
            totals[place, 0] = play(place, counts[place])
            for seat in range(1, task.n_players):
                totals[place, seat] = np.add.reduce(batch.trajectories[seat].rewards, None)
            if self.chain_step < task.chain_length:
                update_peers(peers, batch.trajectories)
        for place, chain in self._chains.items():
            seen, actions, rewards = map(np.array, zip(*chain.play(actor_at(place)), strict=True))
            count_moves(seen, actions, phases, counts[place])
            totals[place] = rewards.sum(axis=(1, 2))
        return self._end(totals, counts)

    def _table_actor(self, tables: np.ndarray, phases: np.ndarray, place: int) -> Any:
        """The actor of one chain's tables. The copies of a chain get the same draws."""
        from meta_agents.policies.table import TableActor

        rng = self._starts[place // self._copies].agent_rng
        before, episodes = rng.bit_generator.state, self.task.episodes_per_update
        actor = TableActor(tables[place], phases, episodes, rng)
        if (place + 1) % self._copies:
            rng.bit_generator.state = before
        return actor

    def _tables(self) -> list[list[Peer]]:
        if self._chains:
            raise ValueError("There is no white-box view here, as some peers are not tables.")
        return list(self._peers.values())

    def _begin(self, n_phases: int) -> np.ndarray:
        """Mark a batch as under way, and return its counts, which start as zeros."""
        if self.done or self._broken:
            state = "have ended" if self.done else "were stopped in mid-batch"
            raise RuntimeError(f"These chains {state}. Make new ones.")
        self._broken = True
        return np.zeros((len(self), self.task.n_players, n_phases, *self._shape), np.int64)

    def _end(self, totals: np.ndarray, counts: np.ndarray) -> Tally:
        self.done, self._broken = self.chain_step == self.task.chain_length, False
        self.chain_step += not self.done
        return Tally(totals / self.task.steps_per_batch, counts)
