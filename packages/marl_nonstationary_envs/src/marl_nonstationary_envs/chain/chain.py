"""A chain of a task."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from marl_nonstationary_envs._support.checks import whole_number
from marl_nonstationary_envs.chain.agent_peer import AgentPeer, AgentPersona
from marl_nonstationary_envs.chain.engine import Engine
from marl_nonstationary_envs.peers.peer import Peer
from marl_nonstationary_envs.task import Task


class Chain(Engine):
    """L + 1 batches of K episodes against peers that update after each batch but the last.

    The peers take the last seats, and the caller plays the rest. Call `play` for a whole
    batch, or `begin` and `step` for one step at a time.

    Args:
        task: The game and its settings.
        rng: The source of all the chain's randomness.
        peers: The peers to start from, which are copied. Each is a `Peer`, an agent, a function or
            a script's name. By default the task draws them.

    Attributes:
        chain_step: The index ℓ of the batch being played.
        done: Whether the last batch is over.
        last_batch: The last finished batch, one `Trajectory` per seat.
        personas: Each peer's position in the population that it was drawn from.
    """

    def __init__(
        self, task: Task, rng: np.random.Generator, peers: Sequence[Any] | None = None
    ) -> None:
        given = task.draw_peers(rng) if peers is None else peers
        whole_number(len(given), "The number of peers", 0, task.n_players - 1)
        seats = enumerate(given, task.n_players - len(given))
        seated = [_seated(peer, task, seat, rng) for seat, peer in seats]
        super().__init__(task.game, task.sizes, seated, rng)
        self.task, self.personas = task, [peer.persona for peer in seated]


def _seated(peer: Any, task: Task, seat: int, rng: np.random.Generator) -> Peer | AgentPeer:
    """A copy of a peer as it is now, or a new one that is made of an agent."""
    if isinstance(peer, Peer):
        (peer := peer.copy()).task = task
        return peer
    if isinstance(peer, AgentPeer):
        return peer.copy()
    if not isinstance(peer, AgentPersona):
        name = peer if isinstance(peer, str) else getattr(peer, "__name__", type(peer).__name__)
        peer = AgentPersona(peer, name)
    return AgentPeer(peer, task.game, task.sizes, seat, rng)
