"""Diplomat in play. After each batch, its gate chooses the plan for the next."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from marl_nonstationary_envs import Seat, Task, Trajectory
from marl_nonstationary_envs.internal import RESOLUTION, Actor, logits_of
from meta_agents.algorithms.diplomat.actor import ExpertsActor, ExpertTables
from meta_agents.algorithms.diplomat.features import PeerFeatures
from meta_agents.algorithms.diplomat.forecaster import Forecasts, Knowledge
from meta_agents.algorithms.diplomat.repertoire import BEST, FORECASTER, TABLES, TEACHER, Repertoire
from meta_agents.kernels.tables import edges_of
from meta_agents.policies.table_setter import TableSetter, TableSettingAgent, phases_of


class DiplomatAgent(TableSettingAgent):
    """Plays the plan that its gate values most. Its teacher observes every batch.

    Args:
        new_teacher: Starts the teacher for a chain.
        gate: Maps the `PeerFeatures` to the value of each plan.

    Attributes:
        choices: The features and the plan of each batch after the opening.
        exploration: In training, the plan to play in each of some batches, whatever the gate says.
    """

    def __init__(
        self,
        repertoire: Repertoire,
        new_teacher: Callable[[], TableSetter],
        gate: Callable[[np.ndarray], np.ndarray],
        task: Task,
    ) -> None:
        self.repertoire, self._gate, self._chain_length = repertoire, gate, task.chain_length
        self.exploration: Mapping[int, int] = {}
        self._names, self._shape = np.array(repertoire.experts), task.game.persona_shape
        tables = [TABLES.get(name, np.ones(self._shape)) for name in repertoire.experts]
        self._edges = edges_of(logits_of(np.array(tables)))
        super().__init__(new_teacher, task)

    def take_seat(self, seat: Seat) -> None:
        self._horizon, self._chain_length = seat.horizon, seat.chain_length

    def reset(self, rng: np.random.Generator) -> None:
        super().reset(rng)
        self._features = PeerFeatures(self._shape, self.repertoire)
        self._knowledge = Knowledge.blank()
        self._played = np.zeros(0, np.int64)  # The expert of each episode in this batch so far.
        self.choices: list[tuple[np.ndarray, int]] = []

    @property
    def plan(self) -> str:
        """The name of the current batch's plan."""
        return list(self.repertoire.plans)[self.choices[-1][1]] if self.choices else "opening"

    def act(self, observations: np.ndarray, step: int) -> np.ndarray:
        if step == 0:
            self._steps = self.batch_actor(self._horizon, len(observations))
        return self._steps(observations)

    def batch_actor(self, horizon: int, episodes: int) -> Actor:
        experts, taught = self._experts(episodes), edges_of(self.logits)
        self._played = np.append(self._played, experts)
        edges = np.repeat(self._edges[:, None], len(taught), axis=1)
        edges[self._names == TEACHER] = taught
        phases = phases_of(np.arange(horizon), horizon, len(taught))
        draws = self._rng.integers(RESOLUTION, size=(horizon, episodes))
        count = int(np.sum(self._names[experts] == FORECASTER))
        forecasts = Forecasts.begin(self._knowledge, horizon, count) if count else None
        return ExpertsActor(ExpertTables(edges, phases, experts, draws), forecasts)

    def update(self, own: Trajectory, peers: Sequence[Trajectory]) -> None:
        super().update(own, peers)
        last_plan = self.choices[-1][1] if self.choices else None
        self._features.add(own, peers[0], self._played[-own.actions.shape[1] :], last_plan)
        self._played, batch = self._played[:0], len(self.choices) + 1
        features = self._features.features(max(self._chain_length + 1 - batch, 1))
        plan = self.exploration.get(batch, int(self._gate(features).argmax()))
        self.choices.append((features, plan))

    def _experts(self, episodes: int) -> np.ndarray:
        """The experts of this batch's next episodes, with the forecaster's first."""
        names, known = self.repertoire.experts, self._features
        known_tables = known.tried & (self._names != TEACHER)
        best = np.where(known_tables, known.scores[:, 0], -np.inf).argmax()
        plan = self.repertoire.plans.get(self.plan, self.repertoire.opening)
        cycle = [int(best) if name == BEST else names.index(name) for name in plan]
        turns = np.take(cycle, len(self._played) + np.arange(episodes), mode="wrap")
        return turns[np.argsort(self._names[turns] != FORECASTER, kind="stable")]
