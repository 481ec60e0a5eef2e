"""A user's learning rule, registered with its forms."""

import re

import numpy as np
import pytest
from helpers import ROOT

from marl_nonstationary_envs import Chain, make_task, register_rule
from marl_nonstationary_envs.internal import RULE_FORMS
from marl_nonstationary_envs.peers.rules import PEER_RULES
from meta_agents import train
from meta_agents.configuration.settings import UNBIASED
from meta_agents.rules import Adjoint


@pytest.fixture
def forgetful():
    """The names that the docs' example of a rule defines. It is registered meanwhile."""
    page, names = (ROOT / "docs/extending.md").read_text("utf-8"), {}
    exec(re.search(r"(from \S+ import register_rule.*?)^meta_agents", page, re.S | re.M)[1], names)
    yield names
    del RULE_FORMS[PEER_RULES.pop("forgetful")]


def test_the_docs_rule_has_forms_that_agree_with_it(forgetful):
    rng = np.random.default_rng(0)
    chain = Chain(make_task("ipd", peer_rule="forgetful", horizon=9), rng)
    (peer,) = chain.peers
    _, theirs = chain.play(lambda seen: rng.integers(2, size=len(seen)))
    np.testing.assert_allclose(forgetful["compiled"](peer, theirs), chain.peers[0].parameters)

    def objective(shift):
        moved = peer.copy()
        moved.parameters += shift
        moved.learn(theirs)
        return np.vdot(wish, moved.parameters)

    wish, direction = rng.normal(size=(2, 5, 2))
    pullback = forgetful["ForgetfulStep"](peer, theirs, UNBIASED).pull_back(Adjoint(wish))
    slope = np.vdot(direction, pullback.finish(np.zeros((9, 64))).parameters)
    assert slope == pytest.approx(
        (objective(1e-5 * direction) - objective(-1e-5 * direction)) / 2e-5
    )


def test_training_uses_a_registered_rules_forms_in_every_worker(forgetful):
    def trained(workers):
        settings = {"env.peer_rule": "forgetful"}
        return train("meta_mapg", "ipd", preset="smoke", settings=settings, workers=workers).start

    with_forms = trained(1)
    np.testing.assert_array_equal(with_forms, trained(2))
    register_rule("forgetful", forgetful["Forgetful"])
    assert not np.array_equal(with_forms, trained(1))


@pytest.mark.parametrize(
    ("name", "rule", "message"),
    [("adam", object, "cannot be replaced"), ("My rule", object, "lower-case"), ("a", 3, "class")],
)
def test_a_bad_rule_is_refused(name, rule, message):
    with pytest.raises(ValueError, match=message):
        register_rule(name, rule)
