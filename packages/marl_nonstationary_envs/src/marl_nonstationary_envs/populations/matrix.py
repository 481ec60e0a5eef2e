"""The populations of the matrix games."""

import random

import numpy as np

from marl_nonstationary_envs.populations.population import Population

_SPLITS_OF_A_TYPE = ("train",) * 200 + ("val",) * 20 + ("test",) * 20

# P(C) at the start and after CC, CD, DC and DD, own action first.
_CLASSIC_STRATEGIES = {
    "tit_for_tat": (1, 1, 0, 1, 0),
    "grim": (1, 1, 0, 0, 0),
    "win_stay_lose_shift": (1, 1, 0, 0, 1),
    "always_cooperate": (1, 1, 1, 1, 1),
    "always_defect": (0, 0, 0, 0, 0),
    # Press and Dyson's (2012) family on our payoffs: χ = 3, and φ = 1/14, half its limit.
    "extortioner": (1, 6 / 7, 1 / 2, 5 / 14, 0),
}


def favourite_action_population(n_states: int, types: tuple[str, ...]) -> Population:
    """240 personas for each action. In every state it gets U(1/A, 1); the rest share equally.

    The draw uses `random.Random(0).random()`, whose sequence Python promises never to change.
    """
    draw = random.Random(0).random
    n_actions, per_type = len(types), len(_SPLITS_OF_A_TYPE)
    uniform = np.array([draw() for _ in range(n_actions * per_type * n_states)])
    favoured = ((1 + (n_actions - 1) * uniform) / n_actions).reshape(n_actions, per_type, -1, 1)
    is_favourite = np.eye(n_actions, dtype=bool)[:, None, None, :]
    tables = np.where(is_favourite, favoured, (1 - favoured) / (n_actions - 1))
    return Population(
        tables.reshape(-1, n_states, n_actions),
        types=[label for label in types for _ in range(per_type)],
        splits=_SPLITS_OF_A_TYPE * n_actions,
        name="standard",
    )


def out_of_distribution(standard: Population) -> Population:
    """Split the IPD personas anew, with the 20 most extreme of each type as the test set.

    Extreme means a large |mean over states of log(P(C) / P(D))|. The others keep their order.
    """
    tables = standard.personas
    extremity = np.abs(np.log(tables[..., 0] / tables[..., 1]).mean(axis=1))
    splits = np.empty(len(standard), dtype=object)
    for label in dict.fromkeys(standard.types):
        members = np.flatnonzero(np.array(standard.types) == label)
        ranked = members[np.argsort(extremity[members], kind="stable")]
        splits[np.concatenate([np.sort(ranked[:-20]), ranked[-20:]])] = _SPLITS_OF_A_TYPE
    return Population(tables, standard.types, splits.tolist(), name="ood")


def classic_strategies() -> Population:
    """Six well-known IPD strategies, each its own type. Every split holds them all."""
    cooperation = np.array(list(_CLASSIC_STRATEGIES.values()), dtype=np.float64)
    tables = np.stack([cooperation, 1 - cooperation], axis=2)
    return Population(tables, list(_CLASSIC_STRATEGIES), name="classic")
