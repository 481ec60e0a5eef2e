"""The forms of the rule `q_learning`."""

from typing import Any, NamedTuple

import numpy as np

from marl_nonstationary_envs import Trajectory
from marl_nonstationary_envs.internal import Experience, QLearningRule, RuleForms, discounted_sums
from marl_nonstationary_envs.white_box import Likelihood, Peer
from meta_agents.configuration.settings import GradientSettings
from meta_agents.gradients.recursion import Adjoint, Pullback


class QLearningStep(NamedTuple):
    """Q(c) ← Q(c) + α ē(c), for the mean TD error ē of the n(c) visits to each cell c = (s, a).

    With x_t = α λ(c_t) / n(c_t) and the trace κ, an action sways J by

        w_t = K Σ_{u≥t} κ^(u−t) x_u (e_u − ē(c_u)) / τ

    At fixed samples each visit takes x_t from its own cell's adjoint, and gives γ x_t to the best
    next one.
    """

    likelihood: Likelihood
    peer: Peer
    rule: QLearningRule
    trajectory: Trajectory
    trace: float

    def pull_back(self, adjoint: Adjoint) -> Pullback:
        peer, later = self.peer, adjoint.parameters
        cells, errors = self.rule.errors(peer.parameters, Experience.of(peer, self.trajectory))
        visits = np.bincount(cells.ravel(), minlength=later.size)[cells]
        surprise = errors - np.bincount(cells.ravel(), errors.ravel())[cells] / visits
        shares = peer.lr * later.take(cells) / visits
        terms = cells.shape[1] * shares * surprise / self.rule.temperature
        best = np.arange(len(later)) * later.shape[1] + peer.parameters.argmax(axis=1)
        successors = best[self.trajectory.observations[1:]]
        passed = peer.discount * np.bincount(successors.ravel(), shares[:-1].ravel(), later.size)
        taken = np.bincount(cells.ravel(), shares.ravel(), later.size)
        direct = later + (passed - taken).reshape(later.shape)
        return Pullback(
            discounted_sums(terms, self.trace),
            lambda w: Adjoint(direct + self.likelihood.gradient(w)),
        )


def _differentiated(peer: Any, trajectory: Trajectory, settings: GradientSettings) -> QLearningStep:
    return QLearningStep(
        peer.score(trajectory), peer, peer.rule, trajectory, settings.influence_trace
    )


def _expected(logits: Any, batch: Any, memory: dict[str, Any]) -> Any:
    """Each pair's mean TD error over τ, times the chance that the batch visits it."""
    model, visits = batch.model, batch.moves[:, 1:]
    seats = np.arange(logits.shape[1])[:, None]
    best = logits.amax(dim=3)[:, seats, model.views[1:, 1:]]  # after each joint action
    goes_on = model.discount * (1 - 1 / model.horizon)
    targets = model.rewards[1:] / QLearningRule.temperature + goes_on * best
    means = (batch.outcomes * targets[:, :, None, None]).sum(dim=4) / (visits + 1e-12)
    return -(-model.episodes * visits).expm1() * (means - logits)


FORMS = RuleForms(differentiated=_differentiated, expected=_expected)
