"""Plays a chain's batches, and lets its peers learn. Every interface is a view of this."""

import copy
import sys
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from marl_nonstationary_envs._support.checks import whole_number
from marl_nonstationary_envs._support.signatures import parameters_among
from marl_nonstationary_envs.agent import as_agent, check_methods
from marl_nonstationary_envs.chain.agent_peer import AgentPeer, CheckedActor, seated_peer
from marl_nonstationary_envs.chain.recording import Recording, empty_buffers
from marl_nonstationary_envs.chain.seating import SeatedAgent, Sizes, fresh_seat
from marl_nonstationary_envs.chain.whole_batch import TableBatch, acts_as_a_table, table_of
from marl_nonstationary_envs.games.base import BaseGame
from marl_nonstationary_envs.kernels.actors import CompiledActor, WholeBatchActor
from marl_nonstationary_envs.peers.peer import Peer
from marl_nonstationary_envs.peers.policy import Actor
from marl_nonstationary_envs.peers.tabular import edges_of
from marl_nonstationary_envs.trajectory import Trajectory

Batch = tuple[Trajectory, ...]
"""One batch, with a trajectory for each seat."""


def update_peers(peers: Sequence[Peer | AgentPeer], batch: Batch) -> None:
    """Let the players of the last seats learn from a batch."""
    for seat, peer in enumerate(peers, len(batch) - len(peers)):
        peer.update(batch[seat], batch[seat + 1 :] + batch[:seat])


class Step(NamedTuple):
    """The outcome of one step. Arrays have shape (players, episodes, ...).

    Where seats differ in shape, a tuple with an array per seat takes the place of one array.
    """

    observations: np.ndarray
    actions: np.ndarray
    rewards: np.ndarray
    chain_step: int
    truncated: bool
    peers_updated: bool
    chain_done: bool


class Chain:
    """L + 1 batches of K episodes against peers that update after each batch but the last.

    The peers take the last seats, and the caller plays the rest. Call `play` for a whole
    batch, or `begin` and `step` for one step at a time.

    Args:
        task: The `Task`, with the game and its settings.
        rng: The source of all the chain's randomness.
        peers: The peers to start from, which are copied. Each is a `Peer`, an agent, a function or
            a script's name. By default the task draws them.

    Attributes:
        chain_step: The index ℓ of the batch being played.
        done: Whether the last batch is over.
        last_batch: The last finished batch, one `Trajectory` per seat.
        last_infos: The mean of each number in a user's infos, over that batch.
        personas: Each peer's position in the population that it was drawn from.
    """

    def __init__(
        self, task: Any, rng: np.random.Generator, peers: Sequence[Any] | None = None
    ) -> None:
        given = task.draw_peers(rng) if peers is None else peers
        whole_number(len(given), "The number of peers", 0, task.n_players - 1)
        self.task, self._rng = task, rng
        self.game: BaseGame = task.game
        self.sizes: Sizes = task.sizes
        self._first_peer = task.n_players - len(given)
        self._peers: list[Any] = [
            seated_peer(peer, task, seat, rng) for seat, peer in enumerate(given, self._first_peer)
        ]
        self.personas = [peer.persona for peer in self._peers]
        self.chain_step = 0
        self.done = False
        self.last_batch: Batch = ()
        self.last_infos: dict[str, float] = {}
        self._seated: tuple[Any, SeatedAgent] | None = None
        self._observers = [
            (seat, peer)
            for seat, peer in enumerate(self._peers, self._first_peer)
            if isinstance(peer, AgentPeer) and peer.observes
        ]
        self._episodes: Any = None
        self._finished = self._steps_left = 0

    @property
    def peers(self) -> list[Any]:
        """Copies of the peers as they are now. This is white-box access."""
        return [peer.copy() for peer in self._peers]

    @property
    def observations(self) -> np.ndarray:
        """What every seat sees now, with shape (players, episodes, ...)."""
        if self._episodes is None:
            raise RuntimeError("No episode has started. Call begin() first.")
        return self._episodes.observations

    def masks(self, seat: int = 0) -> np.ndarray | None:
        """What a seat may do now, as (episodes, actions) booleans, in a game with action masks."""
        given = getattr(self._episodes, "masks", None)
        return self._allowed(seat) if self.game.masked or given is not None else None

    @property
    def alive(self) -> np.ndarray | None:
        """(players, episodes) booleans of who is in the game, if it is a user's."""
        return copy.copy(getattr(self._episodes, "alive", None))

    @property
    def acting(self) -> np.ndarray | None:
        """(players, episodes) booleans of whose actions the next step takes, in a user's game."""
        return copy.copy(getattr(self._episodes, "acting", None))

    @property
    def terminated(self) -> np.ndarray | None:
        """(players, episodes) booleans of whose episodes a user's game has terminated."""
        return copy.copy(getattr(self._episodes, "terminated", None))

    def endings(self, seat: int) -> dict[str, np.ndarray]:
        """One seat's row of `alive` and of `terminated`. A built-in game has neither."""
        if not self.game.runs_users_code:
            return {}
        episodes = self._episodes
        return {
            "alive": episodes.alive[seat].copy(),
            "terminated": episodes.terminated[seat].copy(),
        }

    def play(
        self, actor: Any, observe: Callable[[np.ndarray, np.ndarray], object] | None = None
    ) -> Batch:
        """Play one batch from seat 0, and return every seat's trajectory.

        This method alone chooses how a batch is played, and all ways give the same batch. In a
        finite game where nobody observes single steps, a built-in actor plays it at once: against
        peers that are tables, or in a duel with another compiled actor. Any other batch is played
        step by step, so nobody else's code is ever shown the peers.

        Args:
            actor: A function that is called H times, with the observations of all K episodes. Or an
                agent or a script's name, which is reset and seated before its first batch in this
                chain, and updated after each but the chain's last.
            observe: It is called after each step with seat 0's rewards and next observations. By
                default it is any such method of `actor`.
        """
        if self._first_peer != 1:
            raise ValueError("play() drives one seat. With fewer peers, use begin() and step().")
        if isinstance(actor, str) or (hasattr(actor, "act") and not callable(actor)):
            return self._play_agent(actor, observe)
        if observe is None and hasattr(actor, "observe"):
            check_methods(actor)
            observe = actor.observe
        if not callable(actor):
            raise ValueError(
                "The actor must be an agent, or a callable from K observations to K actions."
            )
        at_once = self.game.shows_states and observe is None and not self._observers
        if at_once and isinstance(actor, WholeBatchActor) and self._meets_tables():
            return self._play_tables(actor)
        self.begin(self.sizes.episodes)
        if at_once and isinstance(actor, CompiledActor) and (rival := self._compiled_rival()):
            return self._play_duel(actor, rival)
        return self._play_steps(actor, observe)

    def _play_agent(self, given: Any, observe: Callable[..., object] | None) -> Batch:
        given = sys.intern(given) if isinstance(given, str) else given
        if self._seated is None or self._seated[0] is not given:
            agent = self.game.script(given) if isinstance(given, str) else as_agent(given)
            self._seated = given, fresh_seat(agent, self.game, self.sizes, self._rng.spawn(1)[0])
        seated, learns = self._seated[1], self.chain_step < self.sizes.updates
        batch = seated.play_batch(self, observe)
        if learns:
            seated.update(batch[0], batch[1:])
        return batch

    def _play_steps(self, actor: Actor, observe: Callable[..., object] | None) -> Batch:
        seen = self.observations[0]
        told = self._wanted_by(actor)
        for _ in range(self.sizes.horizon):
            step = self.step([actor(seen, **self._moves(0, told)) if told else actor(seen)])
            seen = step.observations[0]
            if observe is not None:
                observe(step.rewards[0], seen.copy())
        return self.last_batch

    def begin(self, episodes: int = 1) -> np.ndarray:
        """Start parallel episodes, dropping unfinished ones. Return every seat's observations."""
        horizon, batch_size, *_ = self.sizes
        if self.done:
            raise RuntimeError("This chain has ended. Make a new one.")
        whole_number(episodes, "episodes", 1, batch_size - self._finished)
        self._episodes = self.game.start(episodes, self._rng)
        if self._finished == 0:
            self._record = Recording(self.game, (horizon, batch_size), self._episodes.observations)
        self._actors = [
            (seat, peer.actor(horizon, episodes, self._rng))
            for seat, peer in enumerate(self._peers, self._first_peer)
        ]
        self._told = [self._wanted_by(actor) for _, actor in self._actors]
        self._width, self._steps_left = episodes, horizon
        self._columns = slice(self._finished, self._finished + episodes)
        self._steps: list[tuple[Any, Any, np.ndarray]] = []
        self._seen = self._episodes.observations.copy()  # The caller may write on the original.
        self._applied = getattr(self._episodes, "applied_actions", self.game.applied_actions)
        self._blank_actions = empty_buffers((episodes,), self.game.action_forms)
        return self._episodes.observations

    def step(self, actions: Sequence[object]) -> Step:
        """Advance the episodes by one step, given one array of actions per seat that is no peer.

        Actions that are bad or masked raise `ValueError`, and leave the chain as it was.
        """
        if not self._steps_left:
            raise RuntimeError("No episode is under way. Call begin() first.")
        if len(actions) != self._first_peer:
            raise ValueError(f"Give actions for {self._first_peer} seats, not {len(actions)}.")
        check, shape = self.game.checked_actions, (self._width,)
        return self._advance([check(chosen, shape, seat) for seat, chosen in enumerate(actions)])

    def _advance(self, actions: Sequence[np.ndarray]) -> Step:
        """`step` for the interfaces, which have checked the actions in their own shapes."""
        episodes = self._episodes
        seen, joint = self._seen, self._blank_actions.copy()
        for seat, chosen in enumerate(actions):
            joint[seat] = chosen
        if self.game.runs_users_code:
            self._act_within_masks(joint)
            self._record.note_restrictions(len(self._steps), self._columns, episodes)
        else:
            for seat, actor in self._actors:
                joint[seat] = actor(seen[seat])
        rewards = episodes.step(joint)
        self._steps.append((seen, joint, rewards.copy()))
        self._seen = (observations := episodes.observations).copy()
        for seat, peer in self._observers:
            peer.observe(rewards[seat], observations[seat], self.endings(seat))
        self._steps_left -= 1
        chain_step, truncated = self.chain_step, not self._steps_left
        updated = truncated and self._finish_episodes()
        fields = observations, self._applied(joint), rewards, chain_step, truncated, updated
        return tuple.__new__(Step, (*fields, self.done))  # `Step(...)` takes twice as long.

    def render(self, mode: str, episode: int = 0) -> str | np.ndarray:
        """Show one of the current episodes in one of the game's render modes."""
        if self._episodes is None:
            raise RuntimeError("There is nothing to show yet. Call begin() first.")
        return self._episodes.render(mode, episode)

    def close(self) -> None:
        """Drop the episodes under way, and close the environments of a user's game."""
        self.game.close(self._episodes)
        self._steps_left = 0

    def _allowed(self, seat: int) -> np.ndarray | None:
        """A new array of what a seat may do, if its actions are finite."""
        if (space := self.game.action_spaces[seat]).shape:
            return None
        given = (getattr(self._episodes, "masks", None) or [None] * (seat + 1))[seat]
        return np.ones((self._width, space.n), bool) if given is None else given.copy()

    def _wanted_by(self, actor: Actor) -> list[str]:
        """Which of `masks` and `acting` an actor is given. A built-in game has neither."""
        return parameters_among(actor, "masks", "acting") if self.game.runs_users_code else []

    def _moves(self, seat: int, names: Sequence[str]) -> dict[str, Any]:
        known = {"masks": self._allowed(seat), "acting": self._episodes.acting[seat].copy()}
        return {name: known[name] for name in names}

    def _act_within_masks(self, joint: Any) -> None:
        """Check the given actions against their masks, and then add and check the peers'."""
        for seat in range(self._first_peer):
            self._check_allowed(joint[seat], seat, "agent")
        for (seat, actor), told in zip(self._actors, self._told, strict=True):
            joint[seat] = actor(self._seen[seat], **self._moves(seat, told))
            self._check_allowed(joint[seat], seat, self._peers[seat - self._first_peer])

    def _check_allowed(self, actions: np.ndarray, seat: int, player: object) -> None:
        masks = self._episodes.masks
        if masks is None or masks[seat] is None:
            return
        for episode in np.flatnonzero(~masks[seat][range(len(actions)), actions])[:1]:
            raise ValueError(
                f"The {player} played action {actions[episode]}, which its mask forbids. Give its "
                "act(), or the function, a parameter `masks`, and choose an action that it allows."
            )

    def _meets_tables(self) -> bool:
        """Whether a whole batch is due, and all peers are tables."""
        return not (self.done or self._finished) and all(map(acts_as_a_table, self._peers))

    def _play_tables(self, actor: WholeBatchActor) -> Batch:
        batch = TableBatch(self.game, self.sizes.horizon, self.sizes.episodes)
        self._episodes, self._steps_left = batch.deal(self._rng), 0
        batch.seat(np.array([edges_of(table_of(peer)) for peer in self._peers]))
        batch.play(actor)
        return self._finish_whole(batch)

    def _compiled_rival(self) -> CompiledActor | None:
        """The only peer's actor for the episodes that have begun, if it is compiled."""
        match self._actors:
            case [(_, CheckedActor(inner=CompiledActor() as rival) | (CompiledActor() as rival))]:
                return rival
        return None

    def _play_duel(self, actor: CompiledActor, rival: CompiledActor) -> Batch:
        batch = TableBatch(self.game, self.sizes.horizon, self.sizes.episodes)
        batch.arrays.states[:], self._steps_left = self._episodes.states, 0
        batch.deal_outcomes(self._rng)
        actor.play_duel(rival, batch.arrays)
        return self._finish_whole(batch)

    def _finish_whole(self, batch: TableBatch) -> Batch:
        self._episodes.skip(batch.arrays.observations[0], batch.arrays.actions, batch.arrays.states)
        self._end_episodes()
        self._finish_batch(batch.trajectories)
        return self.last_batch

    def _finish_episodes(self) -> bool:
        """Record the episodes that just ended. Return whether that made the peers update."""
        self._end_episodes()
        self._record.note_episodes(self._columns, self._steps)
        if self.game.runs_users_code:
            self._record.infos.merge(self._episodes.source.infos)
            self.last_infos = self._record.infos.means()
        self._finished, self._steps = (self._finished + self._width) % self.sizes.episodes, []
        ends_chain = not self._finished and self.chain_step == self.sizes.updates
        self.game.review(self._episodes, self.sizes.horizon_is_guess, replay=ends_chain)
        return not self._finished and self._finish_batch(self._record.trajectories())

    def _end_episodes(self) -> None:
        for seat, peer in enumerate(self._peers, self._first_peer):
            peer.end_episodes(self._episodes.observations[seat])

    def _finish_batch(self, batch: Batch) -> bool:
        self.last_batch, self.done = batch, self.chain_step == self.sizes.updates
        if not self.done:
            with np.errstate(under="ignore"):
                update_peers(self._peers, batch)
            self.chain_step += 1
        return not self.done and bool(self._peers)
