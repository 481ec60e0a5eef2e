"""The population `neural`: small networks that learn from scratch, over a long chain."""

import random
from collections.abc import Mapping

import numpy as np

from marl_nonstationary_envs.peers.neural import FeedForwardPolicy, RecurrentPolicy
from marl_nonstationary_envs.populations.league import log_uniform
from marl_nonstationary_envs.populations.population import Population

NEURAL = "neural"
NEURAL_SIZES = {"episodes_per_update": 16, "horizon": 32, "chain_length": 63}
"""K, H and L, unless others are given."""

# Frozen with the populations' hashes.
_UNSEEN_RULE = "ppo"
_TEST = ("test",) * 30
_SEEN_SPLITS = ("train",) * 100 + ("val",) * 10 + _TEST


def draw_neural(
    features: np.ndarray, n_actions: int, steps: Mapping[str, tuple[float, float]]
) -> Population:
    """Give each type its personas, with random weights and log-uniform step sizes.

    Args:
        features: (states, features), what the networks see.
        steps: The range of each type's step sizes. A type is named NETWORK_RULE, as "lstm_adam".
    """
    networks = {
        "mlp": FeedForwardPolicy(features, n_actions),
        "lstm": RecurrentPolicy(features, n_actions),
    }
    source, rows = random.Random(5), []
    for label, (low, high) in steps.items():
        network, _, rule = label.partition("_")
        for split in _TEST if rule == _UNSEEN_RULE else _SEEN_SPLITS:
            start = networks[network].initial_parameters(source.random)
            lr = log_uniform(low, high, source)
            rows.append((start, label, split, rule, lr, networks[network]))
    starts, types, splits, rules, lrs, policies = zip(*rows, strict=True)
    width = max(map(len, starts))
    personas = [np.pad(start, (0, width - len(start))) for start in starts]
    population = Population(personas, types, splits, NEURAL, rules=rules, lrs=lrs)
    population.policies, population.chains_per_persona = policies, 1
    return population
