"""COALA-PG's policy and critic: playing chains with them, and their gradients."""

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from marl_nonstationary_envs import Task, Trajectory
from meta_agents.algorithms.coala.advantages import CoalaSettings, coala_advantages, coala_terms
from meta_agents.gradients.advantages import entropy_weights, gae
from meta_agents.policies.distributions import log_probs_and_slopes
from meta_agents.policies.recurrent import RememberingAgent
from meta_agents.training.fast_chains import quick_chain
from meta_agents.training.outer_step import ChainGradient
from meta_agents.training.protocol import Start
from meta_agents.training.rollouts import play_chain

if TYPE_CHECKING:
    from meta_agents.policies.lstm.batch_pass import LstmPass, LstmShape


class Rollout(NamedTuple):
    """A chain from the agent's seat. Arrays have shape ((L + 1) H, K)."""

    batches: list[Trajectory]
    log_probs: np.ndarray
    advantages: np.ndarray
    targets: np.ndarray
    auc: float


@dataclass(frozen=True)
class Networks:
    """The policy, and a critic of its own that also sees t / H and the share of the chain left.

    Rewards are divided by H. The critic gives their mean per batch from here on.
    """

    policy: "LstmShape"
    critic: "LstmShape"
    settings: CoalaSettings
    decay: float

    def agent(self, parameters: np.ndarray, task: Task) -> RememberingAgent:
        from meta_agents.policies.lstm.policy import ChainLstm

        return RememberingAgent(
            partial(ChainLstm, self.policy, parameters), self.policy.layout, task
        )

    def roll_out(
        self, values: dict[str, np.ndarray], task: Task, now_weight: float, siblings: list[Start]
    ) -> list[Rollout]:
        """Play chains that meet the same peers."""
        agent = self.agent(values["policy"], task)
        played = [play_chain(agent, quick_chain(task, x), x.agent_rng) for x in siblings]
        assessed = [self._assess(values["critic"], task, batches) for batches, _ in played]
        now, later, targets = map(np.array, zip(*assessed, strict=True))
        advantages = coala_advantages(now, later, now_weight).reshape(targets.shape)
        return [
            Rollout(
                batches,
                self._policy(values["policy"], batches)[1],
                advantages[index],
                targets[index],
                sum(scores),
            )
            for index, (batches, scores) in enumerate(played)
        ]

    def gradient(
        self, values: dict[str, np.ndarray], entropy: float, rollout: Rollout
    ) -> ChainGradient:
        """The gradients of Σ min(ρ A, clip(ρ) A) and of the critic's −mean (target − V)² / 2."""
        policy, log_probs, slopes = self._policy(values["policy"], rollout.batches)
        ratios = np.exp(np.minimum(log_probs - rollout.log_probs, 20))
        free = np.sign(rollout.advantages) * (ratios - 1) < self.settings.clip
        bonus = entropy * entropy_weights(log_probs) / log_probs.shape[1]
        by_policy = policy.backward(slopes * (free * ratios * rollout.advantages + bonus)[:, None])
        critic, left = self._critic(values["critic"], rollout.batches)
        errors = left * (rollout.targets - left * critic.outputs[:, 0])
        by_critic = critic.backward(errors[:, None] / errors.size)
        return ChainGradient({"policy": by_policy, "critic": by_critic}, rollout.auc)

    def _assess(
        self, parameters: np.ndarray, task: Task, batches: list[Trajectory]
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """A chain's two `coala_terms`, and its critic's targets."""
        rewards = task.reward_scale / task.horizon * np.array([own.rewards for own in batches])
        rewards[0] = 0  # The score leaves batch 0 out.
        critic, left = self._critic(parameters, batches)
        worth = left * critic.outputs[:, 0]
        now, later = coala_terms(rewards, worth.reshape(rewards.shape), self.settings, self.decay)
        errors = gae(rewards.reshape(worth.shape), worth, self.settings.discount, self.decay)
        return now, later, worth + errors

    def _policy(
        self, parameters: np.ndarray, batches: list[Trajectory]
    ) -> tuple["LstmPass", np.ndarray, np.ndarray]:
        network = _pass_over(self.policy, parameters, batches)
        layout = self.policy.layout
        parts = [log_probs_and_slopes(layout, network.run(x.observations), x) for x in batches]
        log_probs, slopes = map(np.concatenate, zip(*parts, strict=True))
        return network, log_probs, slopes

    def _critic(
        self, parameters: np.ndarray, batches: list[Trajectory]
    ) -> tuple["LstmPass", np.ndarray]:
        """The critic's pass, and a column of how many batches' worth of steps are left."""
        network = _pass_over(self.critic, parameters, batches)
        horizon, episodes = batches[0].rewards.shape
        steps = np.arange(len(batches) * horizon)
        clock = np.stack([steps % horizon / horizon, 1 - steps / len(steps)], axis=1)
        context = np.broadcast_to(clock[:, None], (len(steps), episodes, 2))
        network.run(np.concatenate([own.observations for own in batches]), context)
        return network, np.cumsum(self.settings.discount**steps)[::-1, None] / horizon


def _pass_over(shape: "LstmShape", parameters: np.ndarray, batches: list[Trajectory]) -> "LstmPass":
    from meta_agents.policies.lstm.batch_pass import LstmPass

    horizon, episodes = batches[0].rewards.shape
    return LstmPass(shape, parameters, len(batches) * horizon, episodes)
