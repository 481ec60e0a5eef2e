"""The forms of the rule `actor_critic`."""

from typing import Any, NamedTuple

import numpy as np

from marl_nonstationary_envs import Trajectory
from marl_nonstationary_envs.internal import (
    SPREAD_FLOOR,
    ActorCriticRule,
    RuleForms,
    discounted_sums,
    log_softmax,
    standardised,
)
from marl_nonstationary_envs.white_box import Likelihood
from meta_agents.configuration.settings import GradientSettings
from meta_agents.gradients.advantages import Returns, earlier_sums, gae
from meta_agents.gradients.recursion import Adjoint, Pullback


def standardised_influence(
    own: Returns, slopes: np.ndarray, settings: GradientSettings, bonus: np.ndarray | float = 0.0
) -> np.ndarray:
    """How much each action sways mean Σ_t (Â_t + B_t) d_t, for Â = A / (σ + ε). All are (H, K).

    It does so through the advantages, through the states in which the bonus B is paid, and through
    the batch's spread σ:

        w_t = Â_t Σ_{u≤t} γ^(t−u) d_u + Σ_{u>t} Â_u d_u + Σ_{u≥t} B_u d_u
              − (mean Σ_u Â_u d_u) (mean_u A_u² − σ²) / (2σ (σ + ε))

    A trace κ multiplies each term of the first line by κ^|t−u|.
    """
    rewards, returns, baseline, discount, _, acting = own
    raw, live = returns - baseline, np.ones(rewards.shape, bool) if acting is None else acting
    signal, spread = standardised(raw, acting), raw[live].std() if live.any() else 0.0
    shrink = signal[live].std() / spread if spread else 0.0  # 1 / (σ + ε)
    steady = shrink * gae(rewards, baseline, discount, settings.influence_lambda)
    trace = settings.influence_trace
    earlier = earlier_sums(slopes, discount * trace)
    influence = steady * earlier + discounted_sums((steady + bonus) * slopes, trace)
    if spread:
        widening = (live * (raw**2 - spread**2)).mean(axis=0) / live.mean() * shrink / (2 * spread)
        influence -= (signal * slopes).sum(axis=0).mean() * widening
    return influence


class ActorCriticStep(NamedTuple):
    """φ ← φ + α · mean Σ_t (Â_t − β log π(a_t)) s_t, with no γ^t.

    Its influence is `standardised_influence`, with d_t = s_t · α λ. The bonus also depends on φ at
    fixed samples, which adds −β d_t to the peer's own weights.
    """

    likelihood: Likelihood
    lr: float
    entropy: float
    returns: Returns
    settings: GradientSettings

    def pull_back(self, adjoint: Adjoint) -> Pullback:
        signal = standardised(self.returns.returns - self.returns.baseline, self.returns.acting)
        bonus = -self.entropy * self.likelihood.log_probs
        slopes, backward = self.likelihood.along(self.lr * adjoint.parameters, signal + bonus)
        return Pullback(
            standardised_influence(self.returns, slopes, self.settings, bonus),
            lambda w: Adjoint(adjoint.parameters + backward(w - self.entropy * slopes)),
        )


def _compiled(peer: Any, trajectory: Trajectory) -> np.ndarray:
    from meta_agents.kernels.tables import advantage_sums, count_moves, through_softmax

    (sums, squares), steps = advantage_sums(peer, trajectory, 1.0), trajectory.rewards.size
    visits = np.zeros((1, 1, *sums.shape), np.int64)
    phases = np.zeros(len(trajectory.rewards), np.int64)
    count_moves(trajectory.observations[None], trajectory.actions[None], phases, visits)
    mean = sums.sum() / steps
    spread = max(squares / steps - mean**2, 0) ** 0.5 + SPREAD_FLOOR
    sums /= spread
    sums -= visits[0, 0] * (mean / spread + peer.rule.entropy * log_softmax(peer.parameters))
    through_softmax(peer.parameters, sums)
    return peer.parameters + peer.rule.gain * peer.lr * sums / steps


def _differentiated(
    peer: Any, trajectory: Trajectory, settings: GradientSettings
) -> ActorCriticStep:
    lr = peer.lr * peer.rule.gain / len(trajectory.rewards)
    unscaled = Returns.of(trajectory, peer.discount, 1.0)
    return ActorCriticStep(peer.score(trajectory), lr, peer.rule.entropy, unscaled, settings)


def _expected(logits: Any, batch: Any, memory: dict[str, Any]) -> Any:
    bonus = -ActorCriticRule.entropy * batch.moves[:, 1:] * logits.log_softmax(dim=3)
    bonus = bonus - logits.softmax(dim=3) * bonus.sum(dim=3, keepdim=True)
    signal = batch.flat_gradients / (batch.spreads[..., None, None] + SPREAD_FLOOR)
    return ActorCriticRule.gain * (signal + bonus) / batch.model.horizon


FORMS = RuleForms(_compiled, _differentiated, _expected)
