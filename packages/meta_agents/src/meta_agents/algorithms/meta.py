"""Meta-MAPG, and the baselines that are switches on its terms."""

from dataclasses import dataclass, field
from functools import partial
from typing import Literal

import numpy as np

from marl_nonstationary_envs.white_box import Peer
from meta_agents.configuration.config import Config
from meta_agents.configuration.method import Layer, Method
from meta_agents.configuration.settings import within
from meta_agents.gradients.advantages import entropy_weights
from meta_agents.gradients.opponent_model import OpponentModel
from meta_agents.gradients.recursion import Batch, meta_gradient
from meta_agents.gradients.theorem import theorem_weights
from meta_agents.policies.agent import AdaptiveAgent, inner_step
from meta_agents.training.gradient_learner import Estimator, GradientLearner, Groups, Job, Objective
from meta_agents.training.outer_step import ChainGradient

PeerView = Literal["true", "modelled", "none"]

# For each algorithm: whether it plans through its own learning, and how it sees its peers'.
SWITCHES: dict[str, tuple[bool, PeerView]] = {
    "meta_mapg": (True, "true"),
    "meta_mapg_om": (True, "modelled"),
    "meta_pg": (True, "none"),
    "no_own_learning": (False, "true"),
}


@dataclass(frozen=True)
class OpponentSettings:
    """How `meta_mapg_om` fits a recurrent peer. A table's fit has a closed form.

    Attributes:
        fit_steps: Adam steps on the likelihood of each batch.
        fit_lr: Their rate.
    """

    fit_steps: int = within(30, 1, 100_000)
    fit_lr: float = within(0.01, 0, 100)


@dataclass(frozen=True)
class MetaEstimator(Estimator):
    """Plays a chain as the agent would at test time, then runs `meta_gradient` back through it."""

    own_learning: bool = True
    peer_view: PeerView = "true"
    opponent: OpponentSettings = field(default_factory=OpponentSettings)

    @property
    def second_order(self) -> bool:
        return self.own_learning

    def __call__(self, values: Groups, entropy: float, job: Job) -> ChainGradient:
        chain, rng = job
        task, settings = chain.task, self.settings
        parameters, lrs = values["policy"], np.exp(values["log_lrs"])
        counted = range(0 if settings.first_batch else 1, task.chain_length + 1)
        objective = Objective(self, values, counted, rng)
        n_models = task.n_players - 1 if self.peer_view == "modelled" else 0
        peer_lr = 0.0 if task.peer_rule == "frozen" else task.peer_lr
        fit = self.opponent.fit_steps, self.opponent.fit_lr
        models = [OpponentModel(task, 1 + index, peer_lr, *fit, rng) for index in range(n_models)]
        # A peer with no parameters has no derivative, and so is part of the environment.
        sees_peers = self.peer_view == "true" and all(isinstance(x, Peer) for x in chain.peers)
        batches, rewards, auc = [], [], 0.0
        for index in range(task.chain_length + 1):
            peers = chain.peers if sees_peers else []
            (own, *others), likelihood, returns = self.play(parameters, chain, rng)
            if models:
                peers = [model.observe(seen) for model, seen in zip(models, others, strict=True)]
            step = returns.gradient_step(likelihood, 0.0, settings)
            if index < task.chain_length:
                gradient = likelihood.gradient(step.weights)
                moved = inner_step(parameters, lrs[index], gradient)
                if moved is not parameters:
                    parameters, step = moved, step._replace(lr=lrs[index], gradient=gradient)
            if index == 0:
                weights = bonus = entropy * entropy_weights(likelihood.log_probs)
                if settings.first_batch:
                    weights = bonus + objective.weights(index, own, returns)
            else:
                weights = objective.weights(index, own, returns)
                auc += task.game.score(own.rewards)
            batches.append(Batch(step, self.peer_steps(peers, others), weights))
            rewards.append(returns.rewards)
        if settings.estimator == "theorem":
            discount = task.discount if settings.objective == "discounted" else None
            exact = theorem_weights(rewards, discount, settings.first_batch)
            exact[0] += bonus
            batches = [b._replace(objective=u) for b, u in zip(batches, exact, strict=True)]
        by_policy, by_lrs = meta_gradient(batches, settings, self.own_learning)
        gradients = {"policy": by_policy, "log_lrs": lrs * by_lrs, **objective.gradients}
        return ChainGradient(gradients, auc)


class MetaLearner(GradientLearner):
    """Learns a starting policy, and a step size for each of its L updates."""

    def extra_groups(self) -> dict[str, tuple[np.ndarray, float]]:
        start = np.log(max(self.config.inner.lr, 1e-300))
        updates = self.config.training_task.chain_length
        return {"log_lrs": (np.full(updates, start), self.config.inner.lr_lr)}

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


def _check(config: Config) -> None:
    gradient = config.gradient
    decays = gradient.gae_lambda, gradient.influence_lambda, gradient.influence_trace
    plain = decays == (1, 1, 1) and not gradient.discount and gradient.critic == "linear"
    if gradient.estimator == "theorem" and not plain:
        raise ValueError(
            "gradient.estimator=theorem uses plain returns. Leave gradient.gae_lambda, "
            "gradient.influence_lambda, gradient.influence_trace, gradient.discount and "
            "gradient.critic out."
        )


_STABILISERS: Layer = {
    "gradient.adjoint_cap": 0.0,
    "gradient.influence_cap": 30.0,
    "gradient.noise_cap": 0.5,
}
"""One set for every game. They have no units, unlike the cap on an adjoint's length."""
_variant = partial(
    Method,
    path=f"{__name__}:MetaLearner",
    presets={"": _STABILISERS},
    check=_check,
    has_meta_gradient=True,
)
METHODS = (
    _variant("meta_mapg", "Meta-MAPG", "Plans through its own learning and its peers'."),
    _variant(
        "meta_mapg_om",
        "Meta-MAPG (OM)",
        "The same, inferring peers from actions.",
        sections={"opponent": OpponentSettings},
    ),
    _variant("meta_pg", "Meta-PG", "Plans through its own learning only.", control=True),
    _variant("no_own_learning", "No own learning", "Plans through its peers' learning only."),
)
