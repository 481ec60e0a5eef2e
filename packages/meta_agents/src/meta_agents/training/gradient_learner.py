"""What the policy-gradient algorithms share: a policy, an optional critic and the outer step."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from marl_nonstationary_envs import Chain, Task, Trajectory, random_stream
from marl_nonstationary_envs.internal import one_core
from marl_nonstationary_envs.white_box import Likelihood, Peer
from meta_agents.configuration.config import Config
from meta_agents.configuration.settings import GradientSettings
from meta_agents.gradients.advantages import Returns
from meta_agents.gradients.recursion import LearningStep
from meta_agents.policies.base import AgentPolicy
from meta_agents.policies.factory import make_policy, make_users_policy
from meta_agents.rules.registry import peer_step
from meta_agents.training.fast_chains import quick_chain
from meta_agents.training.outer_step import ChainGradient, OuterOptimiser
from meta_agents.training.protocol import Round, Start

if TYPE_CHECKING:
    from meta_agents.gradients.critic import LstmCritic
    from meta_agents.policies.module import ModulePolicy

Groups = Mapping[str, np.ndarray]
"""The current parameters, by the name of their group."""
Job = tuple[Chain, np.random.Generator]
"""A new chain, and the agent's generator."""
CRITIC_BATCHES = 2
"""The critic values every batch of a chain, but learns from this many, drawn at random."""


@dataclass(frozen=True)
class Estimator(ABC):
    """Turns one chain into gradients. It holds no state, and is sent to the workers."""

    policy: AgentPolicy
    settings: GradientSettings
    critic: "LstmCritic | None" = field(default=None, kw_only=True)

    @property
    def second_order(self) -> bool:
        """Whether it needs second derivatives of the agent's policy."""
        return False

    @abstractmethod
    def __call__(self, values: Groups, entropy: float, job: Job) -> ChainGradient:
        """Play the job's chain from the parameter groups in `values`."""

    def play(
        self, parameters: np.ndarray, chain: Chain, rng: np.random.Generator
    ) -> tuple[tuple[Trajectory, ...], Likelihood, Returns]:
        """Play the chain's next batch. Return it, with the agent's likelihood and returns."""
        task = chain.task
        actor = self.policy.actor(parameters, task.horizon, task.episodes_per_update, rng)
        batch = chain.play(actor)
        likelihood = self.policy.score(parameters, batch[0], actor)
        return batch, likelihood, Returns.of(batch[0], task.discount, task.reward_scale)

    def peer_steps(self, peers: Sequence[Peer], batch: Sequence[Trajectory]) -> list[LearningStep]:
        """The step that each of these peers takes on its trajectory. There may be no peers."""
        return [peer_step(peer, batch[seat], self.settings) for seat, peer in enumerate(peers)]


class Objective:
    """Gives the weights U of one chain's batches, and gathers the critic's gradient on the way."""

    def __init__(
        self, estimator: Estimator, values: Groups, batches: range, rng: np.random.Generator
    ) -> None:
        self._settings, self._critic, self._values = estimator.settings, estimator.critic, values
        self._last = batches[-1]
        self._critic_batches = rng.permutation(batches)[:CRITIC_BATCHES]
        self.gradients = {"critic": np.zeros_like(values["critic"])} if self._critic else {}

    def weights(self, index: int, own: Trajectory, returns: Returns) -> np.ndarray:
        """U_t (H, K) of batch `index`. The values enter as constants: U does not train them."""
        if self._settings.discount:
            returns = Returns.of(
                own._replace(rewards=returns.rewards), self._settings.discount, 1.0
            )
        if self._critic is None:
            return returns.objective_weights(self._settings)
        values, gradient = self._critic.assess(
            self._values["critic"],
            own.observations,
            returns,
            index / self._last,
            index in self._critic_batches,
        )
        self.gradients["critic"] += gradient
        return returns.objective_weights(self._settings, values)


class GradientLearner(ABC):
    """An `Algorithm` that climbs the gradients of an `Estimator`.

    Args:
        config: The run.
        policy: Your own network, in place of `config.policy`.
    """

    def __init__(self, config: Config, policy: Any = None) -> None:
        self.config = config
        rng = random_stream(config.seed, "initial parameters")
        self._users_policy: ModulePolicy | None = None
        if policy is not None or ":" in config.policy.kind:
            own, self._module = make_users_policy(config.task, config.policy, rng, policy)
            self._users_policy, start = own, own.own_parameters()
        else:
            self._built_in, start = make_policy(config.task, config.policy, rng)
        self._is_rebuilt = policy is None
        groups = {"policy": (start, config.train.lr), **self.extra_groups()}
        self.critic = None
        if config.gradient.critic == "lstm":
            from meta_agents.gradients.critic import LstmCritic

            self.critic = LstmCritic(config.task, config.policy)
            groups["critic"] = (self.critic.initial_parameters(rng), config.gradient.critic_lr)
        self.optimiser = OuterOptimiser(config.train, groups)

    @cached_property
    def policy(self) -> AgentPolicy:
        """The built-in policy, or a user's module in its quickest form."""
        if self._users_policy is None:
            return self._built_in
        from meta_agents.policies.module_quick import quick_policy

        return quick_policy(self._users_policy, self._longest_horizon)

    @property
    def _longest_horizon(self) -> int:
        return max(self.config.task.horizon, self.config.training_task.horizon)

    @abstractmethod
    def estimator(self) -> Estimator:
        """The algorithm's rule for one chain."""

    def extra_groups(self) -> dict[str, tuple[np.ndarray, float]]:
        """Further parameters to learn, each with its starting value and rate."""
        return {}

    def check_trainable(self) -> None:
        """Refuse a user's module that would get a wrong gradient, or could not be loaded again.

        A saved agent loads all the same.
        """
        if (policy := self._users_policy) is None:
            return
        from meta_agents.policies.module_trial import check_module
        from meta_agents.policies.networks import seeded_torch

        with seeded_torch(0), one_core():
            check_module(policy, self._module, self._longest_horizon, self.estimator().second_order)
        if self._is_rebuilt:  # The best agent is loaded into a module that is built anew.
            type(self)(self.config).load_state_dict(self.state_dict())

    def train(self, round: Round) -> dict[str, float]:
        entropy = self.config.train.entropy * (1 - round.progress)
        estimate = partial(self.estimator(), self.optimiser.values, entropy)
        results = round.map(partial(_on_new_chain, estimate, round.task), round.starts())
        return self.optimiser.step(list(results), round)

    def state_dict(self) -> dict[str, np.ndarray]:
        state = self.optimiser.state_dict()
        if self._users_policy is None:
            return state
        from meta_agents.policies.module_state import module_state

        return state | module_state(self._users_policy, state["policy"], self.config.task.horizon)

    def load_state_dict(self, state: Mapping[str, np.ndarray]) -> None:
        self.optimiser.load_state_dict(state)
        if self._users_policy is not None:
            from meta_agents.policies.module_state import load_module_state

            self.optimiser.reorder("policy", load_module_state(self._users_policy, state))
            vars(self).pop("policy", None)  # Its quick form holds the old fixed arrays.


def _on_new_chain(
    estimate: Callable[..., ChainGradient], task: Task, start: Start
) -> ChainGradient:
    return estimate((quick_chain(task, start), start.agent_rng))
