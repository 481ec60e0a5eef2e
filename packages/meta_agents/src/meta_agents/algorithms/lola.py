"""LOLA-DiCE (Foerster et al., 2018), and REINFORCE as its case of no look-ahead."""

import dataclasses
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from marl_nonstationary_envs import Chain, Task, Trajectory
from marl_nonstationary_envs.internal import PolicyGradientRule
from marl_nonstationary_envs.white_box import Likelihood, Peer
from meta_agents.configuration.config import refuse_agent_peers
from meta_agents.configuration.method import Method
from meta_agents.configuration.settings import within
from meta_agents.gradients.advantages import Returns, entropy_weights
from meta_agents.gradients.recursion import Adjoint, LearningStep
from meta_agents.policies.agent import AdaptiveAgent
from meta_agents.training.gradient_learner import Estimator, GradientLearner, Groups, Job, Objective
from meta_agents.training.outer_step import ChainGradient
from meta_agents.training.protocol import Round

Weigher = Callable[[int, Trajectory, Returns], np.ndarray]
"""Maps ℓ, and the agent's trajectory and returns in batch ℓ + n, to the weights U (H, K)."""


@dataclass(frozen=True)
class LolaSettings:
    """Settings of `lola_dice`.

    Attributes:
        lookaheads: The peer updates that it imagines. The paper tries 1, 3 and 5.
    """

    lookaheads: int = within(1, 1, 100)


class _Played(NamedTuple):
    """A batch, with the weights (H, K) on the agent's ∇log π that it has gathered so far."""

    likelihood: Likelihood
    peer_steps: list[LearningStep]
    weights: np.ndarray


@dataclass(frozen=True)
class LolaEstimator(Estimator):
    """Holds the starting policy still along a chain, and sums its rule's gradient at each batch.

    While the policy is still, the look-ahead from one batch is the chain's next n batches. So
    training plays each batch once, and n more at the chain's end. It differentiates the steps
    that the peers really take in them.
    """

    lookaheads: int = 0

    def __call__(self, values: Groups, entropy: float, job: Job) -> ChainGradient:
        chain, rng = job
        length = chain.task.chain_length
        objective = Objective(self, values, range(length + 1), rng)
        if self.lookaheads:
            longer = chain.task.replace(chain_length=length + self.lookaheads)
            chain = Chain(longer, rng, chain.peers)
        total, scores = self._along(values["policy"], chain, rng, objective.weights, entropy)
        return ChainGradient({"policy": total, **objective.gradients}, sum(scores[1 : length + 1]))

    def look_ahead(
        self, parameters: np.ndarray, task: Task, peers: Sequence[Peer], rng: np.random.Generator
    ) -> np.ndarray:
        """∇_φ V(φ, ψ_n(φ)), where copies ψ of the peers take n policy-gradient steps against φ.

        V is the discounted return. It simulates n + 1 batches.
        """
        learners = [dataclasses.replace(peer, rule=PolicyGradientRule()) for peer in peers]
        imagined = Chain(task.replace(chain_length=self.lookaheads), rng, learners)
        return self._along(parameters, imagined, rng, lambda _, __, returns: returns.weights())[0]

    def _along(
        self,
        parameters: np.ndarray,
        chain: Chain,
        rng: np.random.Generator,
        weigh: Weigher,
        entropy: float = 0.0,
    ) -> tuple[np.ndarray, list[float]]:
        """Σ_ℓ ∇_φ V(φ, ψ_{ℓ+n}(φ)) with ψ_ℓ held constant, and the agent's score in each batch."""
        total, scores = np.zeros_like(parameters), []
        window: deque[_Played] = deque()
        while not chain.done:
            index, peers = chain.chain_step, chain.peers if self.lookaheads else []
            (own, *others), likelihood, returns = self.play(parameters, chain, rng)
            scores.append(chain.task.game.score(own.rewards))
            steps = self.peer_steps(peers, others)
            bonus = entropy if index == 0 else 0.0
            window.append(_Played(likelihood, steps, bonus * entropy_weights(likelihood.log_probs)))
            if index >= self.lookaheads:
                self._credit(window, weigh(index - self.lookaheads, own, returns))
                oldest = window.popleft()
                total += oldest.likelihood.gradient(oldest.weights)
        return total + sum(played.likelihood.gradient(played.weights) for played in window), scores

    def _credit(self, window: Sequence[_Played], objective: np.ndarray) -> None:
        """Add U to the last batch's weights, and to the others' the w of `meta_gradient`."""
        *earlier, last = window
        last.weights[:] += objective
        adjoints = [Adjoint(step.likelihood.gradient(objective)) for step in last.peer_steps]
        for played in reversed(earlier):
            pairs = zip(played.peer_steps, adjoints, strict=True)
            pullbacks = [step.pull_back(x.capped(self.settings.adjoint_cap)) for step, x in pairs]
            weights = np.sum([pullback.influence for pullback in pullbacks], axis=0)
            adjoints = [pullback.finish(weights) for pullback in pullbacks]
            played.weights[:] += weights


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
        self._task = peers[0].task or self._task  # The game being played, not that of training.

    def _direction(self, own: Trajectory) -> np.ndarray:
        horizon, episodes = own.rewards.shape
        task = self._task.replace(
            horizon=horizon, episodes_per_update=episodes, discount=self._discount
        )
        self.lookahead_steps += (self._rule.lookaheads + 1) * task.steps_per_batch
        return self._rule.look_ahead(self.parameters, task, self._peers, self._rng)


class LolaLearner(GradientLearner):
    """Trains a starting policy. At test time, the agent goes on learning by the same rule."""

    def estimator(self) -> LolaEstimator:
        lookaheads = self.config.lola.lookaheads if self.config.algo == "lola_dice" else 0
        return LolaEstimator(self.policy, self.config.gradient, lookaheads, critic=self.critic)

    def train(self, round: Round) -> dict[str, float]:
        metrics = super().train(round)
        if lookaheads := self.estimator().lookaheads:
            batches = lookaheads * len(round.indices)
            metrics["lookahead_steps"] = batches * round.task.steps_per_batch
        return metrics

    def agent(self) -> AdaptiveAgent:
        rule, task = self.estimator(), self.config.task
        start, lrs = self.optimiser.values["policy"], np.array([self.config.inner.lr])
        if rule.lookaheads:
            # On the discounted return, the cap would all but remove the shaping term.
            uncapped = dataclasses.replace(rule.settings, adjoint_cap=0.0)
            return LolaAgent(dataclasses.replace(rule, settings=uncapped), start, lrs, task)
        return AdaptiveAgent(self.policy, start, lrs, task)


_THREE_LOOKAHEADS = {"lola.lookaheads": 3, "inner.lr": 3e-4}
METHODS = (
    Method(
        "lola_dice",
        "LOLA-DiCE",
        "Looks ahead with copies of its peers. White-box.",
        f"{__name__}:LolaLearner",
        sections={"lola": LolaSettings},
        presets={
            "": {"inner.lr": 0.01},
            "ipd": _THREE_LOOKAHEADS,
            "rps": _THREE_LOOKAHEADS,
            "half_cheetah_league": {"inner.lr": 1e-3, "gradient.adjoint_cap": 1e-3},
        },
        check=refuse_agent_peers,
        ignores=("gradient.first_batch",),
    ),
    Method(
        "reinforce",
        "REINFORCE",
        "Plain policy gradient.",
        f"{__name__}:LolaLearner",
        presets={
            "": {"inner.lr": 0.01},
            "rps": {"inner.lr": 3e-4},
            "half_cheetah": {"inner.lr": 1e-3},
            "half_cheetah_league": {"inner.lr": 1e-3},
        },
        ignores=("gradient.first_batch",),
        control=True,
    ),
)
