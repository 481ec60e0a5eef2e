"""Advantage Alignment (Duque et al., 2025): policy gradient on an advantage that shapes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from marl_nonstationary_envs import Chain, Task
from marl_nonstationary_envs.internal import FrozenRule
from marl_nonstationary_envs.white_box import Peer
from meta_agents.configuration.config import Config, refuse_unlike_seats
from meta_agents.configuration.method import META_GRADIENT, Method
from meta_agents.configuration.settings import one_of, within
from meta_agents.gradients.advantages import Returns, earlier_sums, entropy_weights, gae
from meta_agents.policies.agent import FixedAgent
from meta_agents.training.gradient_learner import Estimator, GradientLearner, Groups, Job
from meta_agents.training.outer_step import ChainGradient
from meta_agents.training.protocol import Round

_PAST = "training/past_selves"


@dataclass(frozen=True)
class AlignmentSettings:
    """Settings of `advantage_alignment`. GAE's λ is `gradient.gae_lambda`.

    Attributes:
        weight: β. At 0 it is plain policy gradient.
        past: How earlier advantages count: their "discounted" sum, or their "mean".
        opponents: Whom it trains against: the benchmark's "peers", or its "self".
        past_selves: In self-play, half of the opponents come from this many earlier policies,
            evenly spaced along training.
        standardise: Give both advantages a mean of 0 and a spread of 1 in each batch before they
            are multiplied, so that β does not depend on the scale of the rewards.
    """

    weight: float = within(1.0, 0, 1e6)
    past: str = one_of("discounted", "mean")
    opponents: str = one_of("peers", "self")
    past_selves: int = within(20, 0, 1000)
    standardise: bool = False


def aligned_advantages(
    own: np.ndarray, others: np.ndarray, discount: float, settings: AlignmentSettings
) -> np.ndarray:
    """A*_t = A¹_t + β γ (Σ_{k<t} γ^(t−k) A¹_k) A²_t, for the agent's A¹ and the others' A² (H, K).

    With `past` = "mean", the mean of the earlier A¹ takes the place of that sum.
    """
    if settings.standardise:
        own, others = ((x - x.mean()) / (x.std() + 1e-8) for x in (own, others))
    if settings.past == "mean":
        earlier = (own.cumsum(axis=0) - own) / np.maximum(np.arange(len(own)), 1)[:, None]
    else:
        earlier = earlier_sums(own, discount)
    return own + settings.weight * discount * earlier * others


@dataclass(frozen=True)
class AlignmentEstimator(Estimator):
    """Holds the policy still along a chain, and sums its gradients."""

    alignment: AlignmentSettings
    past_selves: Sequence[np.ndarray]

    def __call__(self, values: Groups, entropy: float, job: Job) -> ChainGradient:
        (chain, rng), parameters = job, values["policy"]
        task, batches = chain.task, chain.task.chain_length + 1
        if self.alignment.opponents == "self":  # No one learns, so all batches are played at once.
            chain, batches = self._self_play(task, parameters, rng), 1
        total, scores = np.zeros_like(parameters), []
        for _ in range(batches):
            (own, *others), likelihood, returns = self.play(parameters, chain, rng)
            seats = [Returns.of(seat, task.discount, task.reward_scale) for seat in others]
            ours, *theirs = map(self._advantages, (returns, *seats))
            aligned = aligned_advantages(
                ours, np.sum(theirs, axis=0), task.discount, self.alignment
            )
            total += likelihood.gradient(
                aligned / task.horizon + entropy * entropy_weights(likelihood.log_probs)
            )
            scores.append(task.game.score(own.rewards))
        return ChainGradient(
            {"policy": total}, task.chain_length * float(np.mean(scores[1:] or scores))
        )

    def _advantages(self, returns: Returns) -> np.ndarray:
        return gae(returns.rewards, returns.baseline, returns.discount, self.settings.gae_lambda)

    def _self_play(self, task: Task, parameters: np.ndarray, rng: np.random.Generator) -> Chain:
        if len(self.past_selves) and rng.random() < 0.5:
            parameters = self.past_selves[int(rng.integers(len(self.past_selves)))]
        wide = task.replace(episodes_per_update=task.episodes_per_update * (task.chain_length + 1))
        twin = Peer(self.policy, parameters, FrozenRule(), 0.0, task.discount, task.reward_scale)
        return Chain(wide, rng, [twin] * (task.n_players - 1))


class AlignmentLearner(GradientLearner):
    """Trains one policy, which then stays as it is."""

    def __init__(self, config: Config, policy: Any = None) -> None:
        super().__init__(config, policy)
        self._past_selves = np.zeros((0, *self.optimiser.values["policy"].shape))

    def estimator(self) -> AlignmentEstimator:
        config = self.config
        return AlignmentEstimator(
            self.policy, config.gradient, config.alignment, list(self._past_selves)
        )

    def train(self, round: Round) -> dict[str, float]:
        settings, current = self.config.alignment, self.optimiser.values["policy"]
        metrics = super().train(round)
        due = (
            settings.past_selves and len(self._past_selves) <= settings.past_selves * round.progress
        )
        if settings.opponents == "self" and due:
            self._past_selves = np.concatenate([self._past_selves, current[None]])
        return metrics

    def agent(self) -> FixedAgent:
        return FixedAgent(self.policy, self.optimiser.values["policy"], self.config.task)

    def state_dict(self) -> dict[str, np.ndarray]:
        return super().state_dict() | {_PAST: self._past_selves}

    def load_state_dict(self, state: Mapping[str, np.ndarray]) -> None:
        super().load_state_dict(state)
        self._past_selves = state[_PAST]


def _check(config: Config) -> None:
    if config.gradient.critic != "linear":
        raise ValueError(f"{config.algo} fits linear critics. Leave gradient.critic out.")
    if config.alignment.opponents == "self":
        refuse_unlike_seats(config.task, "Set alignment.opponents=peers.")


METHODS = (
    Method(
        "advantage_alignment",
        "Advantage Alignment",
        "Policy gradient that rewards the peers for helping.",
        f"{__name__}:AlignmentLearner",
        sections={"alignment": AlignmentSettings},
        presets={
            "": {"gradient.critic": "linear", "train.pcgrad": False, "train.entropy": 0.05},
            "rps": {"train.lr": 0.025, "alignment.weight": 0.3},
            "coin_game": {
                "train.chains_per_step": 2,
                "train.episodes": 8,
                "train.lr": 0.02,
                "alignment.weight": 0.3,
            },
            "league": {"train.chains": 7200, "train.validate_every": 1440},
        },
        check=_check,
        ignores=("inner.", "gradient.critic_lr", *META_GRADIENT),
    ),
)
