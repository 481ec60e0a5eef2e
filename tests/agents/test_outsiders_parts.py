"""Training against a user's agents, on a user's tables, and with a user's learning rule."""

import re

import numpy as np
import pytest
from helpers import ROOT
from table_games import three_seats

from marl_nonstationary_envs import Chain, Population, evaluate, make_task, register_rule
from marl_nonstationary_envs.internal import RULE_FORMS
from marl_nonstationary_envs.peers.rules import PEER_RULES
from marl_nonstationary_envs.white_box import TabularPolicy
from meta_agents import ALGORITHMS, FastChains, Round, load_agent, train
from meta_agents.configuration.settings import UNBIASED
from meta_agents.rules import Adjoint

PEERS = Population.of_agents({"mirror": "tit_for_tat", "other": [lambda seen: 1, "extortioner"]})


@pytest.mark.parametrize("algo", ALGORITHMS)
def test_every_method_trains_against_agents_or_says_why_not(algo):
    settings = {"env.population": PEERS}
    if algo == "lola_dice":
        with pytest.raises(ValueError, match="no parameters"):
            train(algo, "ipd", preset="smoke", settings=settings)
    else:
        agent = train(algo, "ipd", preset="smoke", settings=settings)
        assert evaluate(agent, "ipd", population=PEERS, horizon=3).overlap == {"train": 3}


def test_training_finds_the_best_reply_to_an_agent():
    peers = {"population": Population.of_agents({"mirror": "tit_for_tat"}), "horizon": 10}
    settings = {"env": peers | {"chain_length": 1}, "policy.kind": "tabular", "train.chains": 200}
    agent = train("reinforce", "ipd", settings=settings | {"train.lr": 0.2})
    assert evaluate(agent, "ipd", **peers).curve.mean() > 0.4


@pytest.mark.parametrize("algo", [name for name in ALGORITHMS if name not in ("tutor", "diplomat")])
def test_every_method_of_the_coin_game_trains_on_a_users_tables(algo):
    agent = train(algo, three_seats, preset="smoke", settings={"env.population": "league"})
    assert np.isfinite(evaluate(agent, three_seats, "val", chain_length=1).auc)


@pytest.mark.parametrize(("game", "population"), [(three_seats, "league"), ("ipd", PEERS)])
def test_fast_chains_give_the_scores_of_plain_ones(game, population):
    task = make_task(game, population=population, episodes_per_update=4, horizon=6)
    round = Round(task, 0, range(6), 0.0)
    logits = np.random.default_rng(0).normal(size=(6, *task.game.persona_shape))
    chains = FastChains(task, round.starts())
    fast = np.array([chains.play_tables(logits).scores for _ in range(8)])
    for index, (chain, rng) in enumerate(round.chains()):
        actors = (TabularPolicy().actor(logits[index], 6, 4, rng) for _ in range(8))
        plain = [[seat.rewards.mean() for seat in chain.play(actor)] for actor in actors]
        np.testing.assert_allclose(fast[:, index], plain, atol=1e-12)


@pytest.mark.parametrize(("peer", "auc"), [("league_ipd", -3.0), ("tit_for_tat", 0.2)])
def test_the_champion_scores_against_a_seated_agent_what_it_does_by_hand(peer, auc):
    """Each figure is from one chain, and chains spread by about 0.3."""
    peers = Population.of_agents({"a": peer if peer == "tit_for_tat" else load_agent(peer)})
    result = evaluate(load_agent("league_ipd"), "ipd", population=peers, chains_per_persona=12)
    assert result.auc == pytest.approx(auc, abs=0.3)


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
