"""Meta-MAPG, and the baselines that are switches on its terms."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from itertools import islice
from typing import Literal, NamedTuple

import numpy as np

from marl_nonstationary_envs import Task
from marl_nonstationary_envs.white_box import Peer
from meta_agents.configuration.config import Config
from meta_agents.configuration.method import Layer, Method
from meta_agents.configuration.settings import within
from meta_agents.gradients.advantages import entropy_weights
from meta_agents.gradients.endless import EndlessSettings
from meta_agents.gradients.opponent_model import OpponentModel
from meta_agents.gradients.recursion import Batch, meta_gradient
from meta_agents.gradients.theorem import theorem_weights
from meta_agents.policies.agent import AdaptiveAgent, forgotten, inner_step, step_size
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


class _Link(NamedTuple):
    """A batch as `meta_gradient` takes it, with the agent's scaled rewards (H, K) and its score."""

    batch: Batch
    rewards: np.ndarray
    score: float


@dataclass(frozen=True)
class MetaEstimator(Estimator):
    """Plays a chain as the agent would at test time, and runs `meta_gradient` back through it.

    With `endless.window`, it does so one window after another. A later window gives ∂J by the
    parameters with which it began. Those are φ_0 plus the steps so far, which count as constants.
    """

    own_learning: bool = True
    peer_view: PeerView = "true"
    opponent: OpponentSettings = field(default_factory=OpponentSettings)
    endless: EndlessSettings = field(default_factory=EndlessSettings)

    @property
    def second_order(self) -> bool:
        return self.own_learning

    def __call__(self, values: Groups, entropy: float, job: Job) -> ChainGradient:
        chain, rng = job
        task, lrs = chain.task, np.exp(values["log_lrs"])
        length = self.endless.draw_length(task.chain_length, rng)
        counted = range(0 if self.settings.first_batch else 1, length + 1)
        objective = Objective(self, values, counted, rng)
        links = self._play_chain(values["policy"], lrs, length, objective, entropy, job)
        by_policy, by_log_lrs = np.zeros_like(values["policy"]), np.zeros_like(lrs)
        opening, auc, size = next(links), 0.0, self.endless.window or length
        for first in range(0, length, size):
            window = [opening, *islice(links, size)]
            batches = self._weighed(window, task)
            by_start, by_lrs = meta_gradient(
                batches, self.settings, self.own_learning, self.endless.forgetting
            )
            by_policy += by_start
            for update, by_lr in enumerate(by_lrs, first):
                lr = step_size(lrs, self.endless.decay, update)
                by_log_lrs[min(update, len(lrs) - 1)] += lr * by_lr
            auc += sum(link.score for link in window[1:])
            # The last batch opens the next window with its update. Its rewards have been counted.
            last = window.pop()
            opening = last._replace(batch=last.batch._replace(objective=0 * last.batch.objective))
        share = task.chain_length / length
        gradients = {"policy": share * by_policy, "log_lrs": share * by_log_lrs}
        unplayed = (task.chain_length - length) * task.steps_per_batch
        return ChainGradient(gradients | objective.gradients, share * auc, unplayed)

    def _play_chain(
        self,
        start: np.ndarray,
        lrs: np.ndarray,
        length: int,
        objective: Objective,
        entropy: float,
        job: Job,
    ) -> Iterator[_Link]:
        """Play batches 0 to `length`, with the agent's own step after each but the last."""
        (chain, rng), settings = job, self.settings
        task, parameters = chain.task, start
        n_models = task.n_players - 1 if self.peer_view == "modelled" else 0
        peer_lr = 0.0 if task.peer_rule == "frozen" else task.peer_lr
        fit = self.opponent.fit_steps, self.opponent.fit_lr
        models = [OpponentModel(task, 1 + index, peer_lr, *fit, rng) for index in range(n_models)]
        # A peer with no parameters has no derivative, and so is part of the environment.
        sees_peers = self.peer_view == "true" and all(isinstance(x, Peer) for x in chain.peers)
        for index in range(length + 1):
            peers = chain.peers if sees_peers else []
            (own, *others), likelihood, returns = self.play(parameters, chain, rng)
            if models:
                peers = [model.observe(seen) for model, seen in zip(models, others, strict=True)]
            step = returns.gradient_step(likelihood, 0.0, settings)
            if index < length:
                lr = step_size(lrs, self.endless.decay, index)
                gradient = likelihood.gradient(step.weights)
                kept = forgotten(parameters, start, self.endless.forgetting)
                if (parameters := inner_step(kept, lr, gradient)) is not kept:
                    step = step._replace(lr=lr, gradient=gradient)
            weights = np.zeros(own.rewards.shape)
            if index == 0:
                weights += entropy * entropy_weights(likelihood.log_probs)
            if settings.estimator != "theorem" and (index or settings.first_batch):
                weights += objective.weights(index, own, returns)
            batch = Batch(step, self.peer_steps(peers, others), weights)
            yield _Link(batch, returns.rewards, task.game.score(own.rewards))

    def _weighed(self, links: list[_Link], task: Task) -> list[Batch]:
        """The batches with their whole objective. The theorem's weights need all the rewards."""
        batches, settings = [link.batch for link in links], self.settings
        if settings.estimator != "theorem":
            return batches
        discount = task.discount if settings.objective == "discounted" else None
        exact = theorem_weights([link.rewards for link in links], discount, settings.first_batch)
        return [x._replace(objective=u + x.objective) for x, u in zip(batches, exact, strict=True)]


class MetaLearner(GradientLearner):
    """Learns a starting policy, and a step size for each of its L updates."""

    def extra_groups(self) -> dict[str, tuple[np.ndarray, float]]:
        start = np.log(max(self.config.inner.lr, 1e-300))
        count = self.config.endless.learned_step_sizes(self.config.training_task.chain_length)
        return {"log_lrs": (np.full(count, start), self.config.inner.lr_lr)}

    def estimator(self) -> MetaEstimator:
        config = self.config
        return MetaEstimator(
            self.policy,
            config.gradient,
            *SWITCHES[config.algo],
            config.opponent,
            config.endless,
            critic=self.critic,
        )

    def agent(self) -> AdaptiveAgent:
        values, config = self.optimiser.values, self.config
        lrs = np.exp(values["log_lrs"])
        fading = config.endless.decay, config.endless.forgetting
        return AdaptiveAgent(self.policy, values["policy"], lrs, config.task, *fading)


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
    if gradient.estimator == "theorem" and config.endless.window:
        raise ValueError("gradient.estimator=theorem needs whole chains. Leave endless.window out.")
    if config.endless.shortest > (longest := config.training_task.chain_length):
        raise ValueError(
            f"endless.shortest must be at most the {longest} updates of a training chain. Lower "
            "it, or raise train.chain_length."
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
    sections={"endless": EndlessSettings},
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
        sections={"endless": EndlessSettings, "opponent": OpponentSettings},
    ),
    _variant("meta_pg", "Meta-PG", "Plans through its own learning only.", control=True),
    _variant("no_own_learning", "No own learning", "Plans through its peers' learning only."),
)
