"""The simplest scripted agent, on which the games build theirs."""

import numpy as np

from marl_nonstationary_envs.kernels.actors import WholeBatchActor
from marl_nonstationary_envs.kernels.batch import WholeBatch

_MOST_STATES = 32


class TableScript:
    """Draws each action from a fixed table of probabilities (states, actions).

    Attributes:
        ending: A step and an action. From that step of an episode on, it always takes that action.
    """

    ending: tuple[float, int] = (np.inf, 0)

    def __init__(self, table: np.ndarray) -> None:
        self.table = table

    def reset(self, rng: np.random.Generator) -> None:
        self.rng, self.ending = rng, TableScript.ending

    def act(self, observations: np.ndarray, step: int) -> np.ndarray:
        if step >= self.ending[0]:
            return np.full_like(observations, self.ending[1])
        edges = self.table[observations, :-1].cumsum(axis=1)
        return (self.rng.random((len(observations), 1)) >= edges).sum(axis=1)

    def batch_actor(self, horizon: int, episodes: int) -> "ScriptActor | None":
        """An actor with the draws of `act`, if the table is small enough for it to be faster."""
        if len(self.table) > _MOST_STATES:
            return None
        drawn = int(min(horizon, self.ending[0]))
        return ScriptActor(self.table, self.rng.random((drawn, episodes)), self.ending[1])


class ScriptActor(WholeBatchActor):
    """Plays a table while its draws (steps, K) last, and `last_action` from then on."""

    def __init__(self, table: np.ndarray, draws: np.ndarray, last_action: int) -> None:
        self._edges = table[:, :-1].cumsum(axis=1)
        self._draws, self._last_action, self._time = draws, last_action, -1

    def __call__(self, observations: np.ndarray) -> np.ndarray:
        self._time += 1
        if self._time >= len(self._draws):
            return np.full_like(observations, self._last_action)
        return (self._draws[self._time, :, None] >= self._edges[observations]).sum(axis=1)

    def play_batch(self, batch: WholeBatch) -> None:
        """Fill in a `WholeBatch`, with NumPy alone.

        The draws fix every seat's action in every state that a step could be in. Those are worked
        out for all steps at once, so that one look-up for each step finds the states that occur.
        """
        (horizon, episodes), (states, actions) = batch.outcomes.shape, batch.peer_edges.shape[1:]
        players, (depth, joints, outcomes) = len(batch.views), batch.successors.shape
        small = np.min_scalar_type(batch.successors.size)  # These tables then stay in the cache.
        slots = np.full((states, horizon, episodes), self._last_action, small)
        slots[:, : len(self._draws)] = 0
        _add_actions(slots[:, : len(self._draws)], self._edges, self._draws)
        for seat in range(1, players):
            slots *= actions
            edges = batch.peer_edges[seat - 1, batch.views[seat], :-1]
            _add_actions(slots, edges, batch.peer_draws[seat - 1])
        if depth > 1:
            slots += joints * np.arange(states, dtype=small)[:, None, None]
        if outcomes > 1:
            slots = outcomes * slots + batch.outcomes.astype(small)
        # `slots` now holds flat indices into `successors`. A place is a flat index into `slots`.
        first_places = horizon * episodes * batch.successors
        places = np.arange(horizon * episodes).reshape(horizon, episodes)
        now = horizon * episodes * batch.states
        for place in places:
            place += now
            now = first_places.take(slots.take(place))
        cells = (slots.take(places) // outcomes).astype(np.intp)
        batch.states[:] = now // places.size
        joint_actions = np.tile(np.indices((actions,) * players).reshape(players, -1), depth)
        batch.views.take(places // places.size, 1, batch.observations, "clip")
        joint_actions.take(cells, 1, batch.actions, "clip")
        batch.rewards_table.reshape(players, -1).take(cells, 1, batch.rewards, "clip")


def _add_actions(totals: np.ndarray, edges: np.ndarray, draws: np.ndarray) -> None:
    """Add to totals (states, H, K) how many of a state's edges (states, A − 1) each draw passes."""
    for column in edges.T:
        totals += column[:, None, None] <= draws
