"""What a score keeps of one chain."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from marl_nonstationary_envs.chain.chain import Batch, Chain
from marl_nonstationary_envs.chain.seating import SeatedAgent
from marl_nonstationary_envs.scoring.records import ChainRecord, Columns
from marl_nonstationary_envs.text.agent import TextAgent
from marl_nonstationary_envs.trajectory import Trajectory


class Outcome(NamedTuple):
    """What one chain gave.

    Attributes:
        personas: Those of all the peers.
        scores: (batches, players).
        frequencies: (batches, players, actions), each action's share of a seat's moves.
        measures: The game's own figures in each batch.
        tables: The columns of each table that was recorded.
    """

    personas: list[int]
    scores: np.ndarray
    frequencies: np.ndarray
    white_box: bool
    lookahead_steps: int
    measures: list[dict[str, float]]
    tables: Mapping[str, Columns]

    def repeats(self, other: "Outcome") -> bool:
        pairs = (self.scores, other.scores), (self.frequencies, other.frequencies)
        return all(np.allclose(ours, theirs, rtol=1e-9, atol=1e-12) for ours, theirs in pairs)


class ChainLog:
    """Gathers an `Outcome`, batch by batch, from a chain that has yet to begin."""

    def __init__(self, seated: SeatedAgent, chain: Chain, record: Sequence[str]) -> None:
        self.agent, self.chain, self._white_box = seated.agent, chain, seated.has.inspect
        self._record = ChainRecord(chain, record)
        self._scores: list[list[float]] = []
        self._shares: list[list[np.ndarray]] = []
        self._measures: list[dict[str, float]] = []

    def add(self, batch: Batch) -> None:
        """Take in the batch that the chain has just played, before the agent's update."""
        game = self.chain.game
        self._scores.append([game.score(seat.rewards) for seat in batch])
        self._shares.append([action_shares(seat, len(game.action_names)) for seat in batch])
        self._measures.append(game.measures(batch) | self.chain.last_infos)
        if isinstance(self.agent, TextAgent):
            self._measures[-1]["unparsed"] = self.agent.unparsed
        self._record.add(batch)

    def outcome(self) -> Outcome:
        return Outcome(
            self.chain.personas,
            np.array(self._scores),
            np.array(self._shares),
            self._white_box,
            getattr(self.agent, "lookahead_steps", 0),
            self._measures,
            self._record.tables(),
        )


def action_shares(seat: Trajectory, n_actions: int) -> np.ndarray:
    """Each finite action's share (n_actions,) of the seat's moves."""
    if not n_actions:
        return np.zeros(0)
    taken = seat.actions.ravel() if seat.acting is None else seat.actions[seat.acting]
    return np.bincount(taken, None, n_actions) / max(len(taken), 1)
