"""Advantage Alignment's formula, and what it learns in self-play."""

import numpy as np
import pytest
from helpers import softmax

from marl_nonstationary_envs import exact_values
from meta_agents import Round, Trainer, configure
from meta_agents.algorithms.alignment import AlignmentSettings, aligned_advantages

ALWAYS_DEFECT = [[0, 1]] * 5


@pytest.mark.parametrize(
    ("past", "earlier"), [("discounted", [0, 0.5, 1.25]), ("mean", [0, 1, 1.5])]
)
def test_known_answers(past, earlier):
    own, others = np.c_[[1.0, 2, 3]], np.c_[[5.0, -1, 2]]
    found = aligned_advantages(own, others, 0.5, AlignmentSettings(weight=4, past=past))
    np.testing.assert_allclose(found, own + 4 * 0.5 * np.c_[earlier] * others)


def test_standardised_advantages_have_no_units():
    own, others = np.random.default_rng(0).normal(size=(2, 50, 8))
    standard = [(x - x.mean()) / x.std() for x in (own, others)]
    expected = aligned_advantages(*standard, 0.9, AlignmentSettings())
    found = aligned_advantages(100 * own + 3, others / 7, 0.9, AlignmentSettings(standardise=True))
    np.testing.assert_allclose(found, expected, atol=1e-5)


def self_play(weight, seed=0):
    """The reward per step against itself, and against always-defect."""
    settings = {"alignment": {"opponents": "self", "weight": weight}, "policy.kind": "tabular"}
    settings |= {
        "env.horizon": 50,
        "env.chain_length": 1,
        "train.lr": 0.1,
        "gradient.gae_lambda": 0.0,
    }
    config = configure("advantage_alignment", "ipd", seed=seed, settings=settings)
    learner = Trainer(config).algorithm
    for step in range(300):
        learner.train(Round(config.task, seed, range(2 * step, 2 * step + 2), step / 300))
    table = softmax(learner.agent().start)
    return [exact_values("ipd", [table, x]).reward_per_step[0] for x in (table, ALWAYS_DEFECT)]


def test_in_self_play_it_cooperates_without_being_exploited_and_without_its_term_defects():
    together, against_defector = self_play(weight=1.0)
    assert together > 0.45  # Mutual cooperation gives 0.5,
    assert against_defector > -0.55  # mutual defection −0.5, and being exploited −1.5.
    assert self_play(weight=0.0)[0] < -0.45


def test_self_play_needs_like_seats():
    settings = {"alignment.opponents": "self", "env.game_kwargs.planes": True}
    with pytest.raises(ValueError, match="same observations"):
        configure("advantage_alignment", "coin_game", settings=settings)
