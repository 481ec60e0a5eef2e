"""Meta-MAPG, and the baselines that are switches on its terms."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from marl_nonstationary_envs import Chain
from meta_agents.advantages import entropy_weights
from meta_agents.agent import AdaptiveAgent, inner_step
from meta_agents.algorithms.gradient_learner import Estimator, GradientLearner, Objective
from meta_agents.meta_gradient import Batch, GradientStep, meta_gradient
from meta_agents.opponent_model import OpponentModel
from meta_agents.outer_step import ChainGradient
from meta_agents.settings import OpponentSettings
from meta_agents.theorem import theorem_weights

PeerView = Literal["true", "modelled", "none"]

# For each algorithm: whether it plans through its own learning, and how it sees its peers'.
SWITCHES: dict[str, tuple[bool, PeerView]] = {
    "meta_mapg": (True, "true"),
    "meta_mapg_om": (True, "modelled"),
    "meta_pg": (True, "none"),
    "no_own_learning": (False, "true"),
}


@dataclass(frozen=True)
class MetaEstimator(Estimator):
    """Plays a chain as the agent would at test time, then runs `meta_gradient` back through it."""

    own_learning: bool = True
    peer_view: PeerView = "true"
    opponent: OpponentSettings = field(default_factory=OpponentSettings)

    @property
    def second_order(self) -> bool:
        return self.own_learning

    def __call__(
        self,
        values: Mapping[str, np.ndarray],
        entropy: float,
        job: tuple[Chain, np.random.Generator],
    ) -> ChainGradient:
        chain, rng = job
        task, settings = chain.task, self.settings
        parameters, lrs = values["policy"], np.exp(values["log_lrs"])
        objective = Objective(self, values, range(1, task.chain_length + 1), rng)
        n_models = task.n_players - 1 if self.peer_view == "modelled" else 0
        peer_lr = 0.0 if task.peer_rule == "frozen" else task.peer_lr
        models = [OpponentModel(task, peer_lr, self.opponent, rng) for _ in range(n_models)]
        batches, rewards, auc = [], [], 0.0
        for index in range(task.chain_length + 1):
            peers = chain.peers if self.peer_view == "true" else []
            (own, *others), score, returns = self.play(parameters, chain, rng)
            if models:
                peers = [model.observe(seen) for model, seen in zip(models, others, strict=True)]
            influence = returns.weights(settings.influence_lambda)
            step = GradientStep(score, 0.0, returns.weights(), influence)
            if index < task.chain_length:
                gradient = score.gradient(step.weights)
                moved = inner_step(parameters, lrs[index], gradient)
                if moved is not parameters:
                    parameters, step = moved, step._replace(lr=lrs[index], gradient=gradient)
            if index == 0:
                weights = entropy * entropy_weights(score.log_probs)
            else:
                weights = objective.weights(index, own.observations, returns)
                auc += task.game.score(own.rewards)
            batches.append(Batch(step, list(map(self.peer_step, peers, others)), weights))
            rewards.append(returns.rewards)
        if theorem := settings.estimator == "theorem":
            discount = task.discount if settings.objective == "discounted" else None
            exact = theorem_weights(rewards, discount)
            exact[0] += batches[0].objective  # the entropy bonus
            batches = [b._replace(objective=u) for b, u in zip(batches, exact, strict=True)]
        by_policy, by_lrs = meta_gradient(batches, self.own_learning, settings.adjoint_cap, theorem)
        gradients = {"policy": by_policy, "log_lrs": lrs * by_lrs, **objective.gradients}
        return ChainGradient(gradients, auc)


class MetaLearner(GradientLearner):
    """Learns a starting policy, and a step size for each of its L updates."""

    def extra_groups(self) -> dict[str, tuple[np.ndarray, float]]:
        start = np.log(max(self.config.inner.lr, 1e-300))
        return {"log_lrs": (np.full(self.config.task.chain_length, start), self.config.inner.lr_lr)}

    def estimator(self) -> MetaEstimator:
        config = self.config
        return MetaEstimator(
            self.policy,
            config.gradient,
            *SWITCHES[config.algo],
            config.opponent,
            critic=self.critic,
        )

    def agent(self) -> AdaptiveAgent:
        values = self.optimiser.values
        lrs = np.exp(values["log_lrs"])
        return AdaptiveAgent(self.policy, values["policy"], lrs, self.config.task)
