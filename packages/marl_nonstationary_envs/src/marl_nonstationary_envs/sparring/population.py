"""The population `sparring`: the league's seen learners, and sparring partners beside them."""

import random
from collections.abc import Callable, Mapping

import numpy as np

from marl_nonstationary_envs._support.fingerprints import fingerprint
from marl_nonstationary_envs.populations.league import SEEN_SPLITS
from marl_nonstationary_envs.populations.population import Population
from marl_nonstationary_envs.sparring.machines import random_machine
from marl_nonstationary_envs.sparring.partner import Partner
from marl_nonstationary_envs.sparring.step_learners import online_actor_critic, replay_q_learner

SPARRING = "sparring"
Recipe = Callable[[np.ndarray, random.Random], Partner]
"""Draws a partner for a game with these payoffs."""

_IN_EVERY_GAME: dict[str, Recipe] = {
    "replay_q": replay_q_learner,
    "online_actor_critic": online_actor_critic,
    "machine": random_machine,
}


def draw_sparring(
    league: Population, payoffs: np.ndarray, own_types: Mapping[str, Recipe]
) -> Population:
    """The league's seen personas, in their own splits, and as many again of each type of partner.

    A partner's row of `personas` is a uniform table, which is never played.
    """
    unseen, source = league.unseen_types("test"), random.Random(4)
    seen = [index for index, label in enumerate(league.types) if label not in unseen]
    recipes = {**_IN_EVERY_GAME, **own_types}
    rows = [(label, split) for label in recipes for split in SEEN_SPLITS]
    partners = [recipes[label](payoffs, source) for label, _ in rows]

    def joined(of_league: tuple | None, of_partners: list) -> tuple:
        assert of_league is not None
        return (*(of_league[index] for index in seen), *of_partners)

    uniform = np.full_like(league.personas[0], 1 / len(payoffs))
    population = Population(
        joined(tuple(league.personas), [uniform] * len(rows)),
        joined(league.types, [label for label, _ in rows]),
        joined(league.splits, [split for _, split in rows]),
        SPARRING,
        rules=joined(league.rules, [None] * len(rows)),
        lrs=joined(league.lrs, [None] * len(rows)),
    )
    population.agents = joined((None,) * len(league), partners)
    marks = [fingerprint(tuple(partner.traits)) for partner in partners]
    population.fingerprints = joined(league.fingerprints, marks)
    population.start_kinds = joined(league.start_kinds, [0] * len(rows))
    population.chains_per_persona = 1
    return population
