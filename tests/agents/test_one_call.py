"""`train` against a user's agents, and on a user's tables."""

import numpy as np
import pytest
from table_games import three_seats

from marl_nonstationary_envs import Population, evaluate
from meta_agents import ALGORITHMS, train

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
