"""Registers the built-in rules' forms, and finds the step or the compiled update of any peer."""

from typing import Any

import numpy as np

from marl_nonstationary_envs import Trajectory
from marl_nonstationary_envs.internal import (
    RULE_FORMS,
    ActorCriticRule,
    AdamRule,
    Experience,
    FrozenRule,
    PolicyGradientRule,
    PpoRule,
    QLearningRule,
    StateNetwork,
    forms_of,
)
from marl_nonstationary_envs.white_box import Peer, TabularPolicy
from meta_agents.configuration.settings import GradientSettings
from meta_agents.gradients.recursion import LearningStep
from meta_agents.rules import actor_critic, adam, policy_gradient, ppo, q_learning

RULE_FORMS.update(
    {
        FrozenRule: policy_gradient.FROZEN_FORMS,
        PolicyGradientRule: policy_gradient.FORMS,
        AdamRule: adam.FORMS,
        ActorCriticRule: actor_critic.FORMS,
        PpoRule: ppo.FORMS,
        QLearningRule: q_learning.FORMS,
    }
)


def peer_step(peer: Peer, trajectory: Trajectory, settings: GradientSettings) -> LearningStep:
    """The step that `peer` takes on its trajectory, or the one that `assumed_peer_lr` assumes.

    A rule with no derivative gets the policy-gradient step nearest its true change Δφ, which has
    α = max(0, Δφ · g) / ‖g‖².
    """
    if lr := settings.assumed_peer_lr:
        return policy_gradient.gradient_step(peer, trajectory, settings)._replace(lr=lr)
    if differentiated := forms_of(peer.rule).differentiated:
        return differentiated(peer, trajectory, settings)
    step, learner = policy_gradient.gradient_step(peer, trajectory, settings), peer.copy()
    learner.learn(trajectory)
    gradient = step.likelihood.gradient(step.weights)
    overlap = max(0.0, float(np.vdot(learner.parameters - peer.parameters, gradient)))
    square = float(np.vdot(gradient, gradient))
    return step._replace(lr=overlap / square if square > 0 else 0.0, gradient=gradient)


def quick_copy(peer: Peer) -> Peer:
    """A copy that learns in compiled code if it can. Its trajectories must be known to fit it."""
    if type(peer) is not Peer:
        return peer.copy()
    if type(peer.policy) is TabularPolicy:
        return _CompiledPeer(**vars(peer.copy())) if forms_of(peer.rule).compiled else peer.copy()

    from meta_agents.policies.lstm.peers import with_quick_lstm

    quick = with_quick_lstm(peer.copy())
    return _NeuralLearner(**vars(quick)) if isinstance(peer.policy, StateNetwork) else quick


class _CompiledPeer(Peer):
    def learn(self, trajectory: Trajectory) -> None:
        self._move_to((forms_of(self.rule).compiled or self.rule.update)(self, trajectory))


class _CompiledExperience(Experience):
    def advantages(self) -> np.ndarray:
        from meta_agents.kernels.returns import returns_and_baseline

        return np.subtract(*returns_and_baseline(self.trajectory, self.discount))


class _NeuralLearner(Peer):
    """Its rule is an `ArrayRule`, which it gives compiled advantages."""

    rule: Any

    def learn(self, trajectory: Trajectory) -> None:
        batch, memory = _CompiledExperience.of(self, trajectory), self.rule.memory_of(self)
        parameters, self.rule.memory = self.rule.step(self.parameters, memory, batch, self.lr)
        self._move_to(parameters)
