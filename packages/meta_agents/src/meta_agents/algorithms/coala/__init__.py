"""COALA-PG (Meulemans et al., 2025): policy gradient over a whole chain, aware of its batches."""

from dataclasses import replace
from functools import partial

import numpy as np

from marl_nonstationary_envs import random_stream
from meta_agents.algorithms.coala.advantages import CoalaSettings
from meta_agents.algorithms.coala.networks import Networks
from meta_agents.configuration.config import Config
from meta_agents.configuration.method import META_GRADIENT, Method
from meta_agents.policies.layout import Layout, xavier_parameters
from meta_agents.policies.recurrent import RememberingAgent
from meta_agents.training.outer_step import OptimisedLearner, OuterOptimiser
from meta_agents.training.protocol import Round, Start


def sibling_starts(round: Round, size: int) -> list[list[Start]]:
    """The round's starts in groups that share their peers. Types take turns by the group."""
    starts, first = round.starts(), round.indices.start // size
    groups = [starts[index : index + size] for index in range(0, len(starts), size)]
    shared = replace(round, indices=range(first, first + len(groups))).starts()
    pairs = zip(groups, shared, strict=True)
    return [[start._replace(peers=common.peers) for start in group] for group, common in pairs]


class CoalaLearner(OptimisedLearner):
    """PPO on whole chains, with backpropagation through all their batches."""

    def __init__(self, config: Config) -> None:
        from meta_agents.policies.lstm.batch_pass import LstmShape

        self.config, settings = config, config.policy
        layout = Layout.of(config.task, settings)
        rng = random_stream(config.seed, "initial parameters")
        policy = LstmShape(layout, settings.hidden)
        critic = LstmShape(layout._replace(n_outputs=1), settings.hidden, 2)
        self._networks = Networks(policy, critic, config.coala, config.gradient.gae_lambda)
        start = partial(xavier_parameters, input_gain=settings.input_gain, rng=rng)
        groups = {
            "policy": (start(policy.tensors, output_gain=settings.output_gain), config.train.lr),
            "critic": (start(critic.tensors, output_gain=0.0), config.gradient.critic_lr),
        }
        self.optimiser = OuterOptimiser(config.train, groups)

    def train(self, round: Round) -> dict[str, float]:
        settings, values, rng = self.config.coala, self.optimiser.values, round.rng()
        now_weight = min(1.0, round.progress / settings.fade_in) if settings.fade_in else 1.0
        play = partial(self._networks.roll_out, values, round.task, now_weight)
        groups = round.map(play, sibling_starts(round, settings.siblings))
        rollouts = [rollout for group in groups for rollout in group]
        entropy, before = self.config.train.entropy * (1 - round.progress), self.state_dict()
        learn = partial(self._networks.gradient, values, entropy)
        try:
            for _ in range(settings.epochs):
                order = rng.permutation(len(rollouts))
                for part in np.array_split(order, min(settings.minibatches, len(rollouts))):
                    results = round.map(learn, [rollouts[index] for index in part])
                    metrics = self.optimiser.step(list(results), round)
        except FloatingPointError:
            self.load_state_dict(before)
            raise
        return metrics | {"train_auc": float(np.mean([chain.auc for chain in rollouts]))}

    def agent(self) -> RememberingAgent:
        return self._networks.agent(self.optimiser.values["policy"], self.config.task)


def _check(config: Config) -> None:
    if config.train.chains_per_step % (siblings := config.coala.siblings):
        raise ValueError(
            f"train.chains_per_step must be a multiple of coala.siblings = {siblings}."
        )


METHODS = (
    Method(
        "coala_pg",
        "COALA-PG",
        "Policy gradient through the whole chain, with memory.",
        f"{__name__}:CoalaLearner",
        sections={"coala": CoalaSettings},
        presets={
            "": {
                "policy.hidden": 16,
                "train.chains": 12_480,
                "train.chains_per_step": 24,
                "train.episodes": 2,
                "train.validate_every": 2496,
                "train.validation_chains": 1,
                "train.lr": 0.01,
                "train.entropy": 0.3,
                "train.unit_norm": False,
                "train.pcgrad": False,
                "gradient.gae_lambda": 1.0,
                "coala.epochs": 1,
            },
            "slow": {"train.chains_per_step": 2},
            "rps": {
                "train.chains_per_step": 12,
                "train.episodes": 4,
                "train.lr": 0.015,
                "train.entropy": 0.1,
                "gradient.gae_lambda": 0.9,
                "coala.discount": 0.99,
            },
            "coin_game": {
                "train.chains": 2700,
                "train.chains_per_step": 3,
                "train.episodes": 4,
                "train.validate_every": 1350,
                "train.lr": 0.02,
                "train.entropy": 0.05,
                "gradient.gae_lambda": 0.7,
                "coala.discount": 0.9,
            },
        },
        check=_check,
        ignores=("inner.", *META_GRADIENT),
        network="lstm {hidden}",
    ),
)
