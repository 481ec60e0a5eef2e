"""LOLA-DiCE (Foerster et al., 2018), and REINFORCE as its case of no look-ahead."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from marl_nonstationary_envs import Chain, Task, Trajectory
from marl_nonstationary_envs.white_box import Peer, PolicyGradientRule
from meta_agents.advantages import Returns, entropy_weights
from meta_agents.agent import AdaptiveAgent
from meta_agents.algorithms.gradient_learner import Estimator, GradientLearner, Objective
from meta_agents.algorithms.protocol import Round
from meta_agents.meta_gradient import Batch, Update, meta_gradient
from meta_agents.outer_step import ChainGradient

Weigher = Callable[[np.ndarray, Returns], np.ndarray]
"""Maps the agent's observations and returns in a batch to the objective's weights (H, K)."""


def discounted_return(observations: np.ndarray, returns: Returns) -> np.ndarray:
    """The `Weigher` of the agent's discounted return."""
    return returns.weights()


@dataclass(frozen=True)
class LolaEstimator(Estimator):
    """Holds the starting policy still along a chain, and sums its rule's gradient at each batch."""

    lookaheads: int = 0

    def __call__(
        self,
        values: Mapping[str, np.ndarray],
        entropy: float,
        job: tuple[Chain, np.random.Generator],
    ) -> ChainGradient:
        chain, rng = job
        task, parameters = chain.task, values["policy"]
        objective = Objective(self, values, range(task.chain_length + 1), rng)
        total, auc = np.zeros_like(parameters), 0.0
        for index in range(task.chain_length + 1):
            weigh = partial(objective.weights, index)
            if self.lookaheads:
                total += self.look_ahead(parameters, task, chain.peers, rng, weigh)
            (own, *_), score, returns = self.play(parameters, chain, rng)
            if index == 0:
                weights = entropy * entropy_weights(score.log_probs)
            else:
                weights = np.zeros(own.rewards.shape)
                auc += task.game.score(own.rewards)
            if not self.lookaheads:
                weights += weigh(own.observations, returns)
            if weights.any():
                total += score.gradient(weights)
        return ChainGradient({"policy": total, **objective.gradients}, auc)

    def look_ahead(
        self,
        parameters: np.ndarray,
        task: Task,
        peers: Sequence[Peer],
        rng: np.random.Generator,
        weigh: Weigher = discounted_return,
    ) -> np.ndarray:
        """∇_φ V(φ, ψ_n(φ)), where copies ψ of the peers take n policy-gradient steps against φ.

        It simulates n + 1 batches. This is `meta_gradient` with the agent's step size at zero,
        and with the objective on the last batch alone.
        """
        learners = [dataclasses.replace(peer, rule=PolicyGradientRule()) for peer in peers]
        imagined = Chain(task.replace(chain_length=self.lookaheads), rng, learners)
        batches = []
        while not imagined.done:
            copies = imagined.peers
            (own, *others), score, returns = self.play(parameters, imagined, rng)
            zero = np.zeros(own.rewards.shape)
            updates = [Update(score, 0.0, zero, zero)]
            for peer, trajectory in zip(copies, others, strict=True):
                updates.append(self.peer_update(peer, trajectory, peer.lr))
            weights = weigh(own.observations, returns) if imagined.done else zero
            batches.append(Batch(updates, weights))
        return meta_gradient(batches, adjoint_cap=self.settings.adjoint_cap)[0]


class LolaAgent(AdaptiveAgent):
    """Updates by the look-ahead gradient. It needs the peers' parameters, so it is white-box."""

    def __init__(self, rule: LolaEstimator, start: np.ndarray, lrs: np.ndarray, task: Task) -> None:
        super().__init__(rule.policy, start, lrs, task)
        self._rule, self._task = rule, task

    def reset(self, rng: np.random.Generator) -> None:
        super().reset(rng)
        self.lookahead_steps = 0
        self._peers: Sequence[Peer] = ()

    def inspect(self, peers: Sequence[Peer]) -> None:
        self._peers = peers

    def _direction(self, own: Trajectory) -> np.ndarray:
        horizon, episodes = own.rewards.shape
        task = self._task.replace(horizon=horizon, episodes_per_update=episodes)
        self.lookahead_steps += (self._rule.lookaheads + 1) * task.steps_per_batch
        return self._rule.look_ahead(self.parameters, task, self._peers, self._rng)


class LolaLearner(GradientLearner):
    """Trains a starting policy by the rule with which the agent then goes on learning."""

    def estimator(self) -> LolaEstimator:
        lookaheads = self.config.lola.lookaheads if self.config.algo == "lola_dice" else 0
        return LolaEstimator(self.policy, self.config.gradient, lookaheads, critic=self.critic)

    def train(self, round: Round) -> dict[str, float]:
        metrics = super().train(round)
        if lookaheads := self.estimator().lookaheads:
            real_steps = len(round.indices) * round.task.steps_per_chain
            metrics["lookahead_steps"] = (lookaheads + 1) * real_steps
        return metrics

    def agent(self) -> AdaptiveAgent:
        rule, task = self.estimator(), self.config.task
        start, lrs = self.optimiser.values["policy"], np.array([self.config.inner.lr])
        if rule.lookaheads:
            return LolaAgent(rule, start, lrs, task)
        return AdaptiveAgent(self.policy, start, lrs, task)
