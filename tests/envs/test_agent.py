"""An agent's methods are called as the protocol says, or the agent is refused."""

import numpy as np
import pytest

from marl_nonstationary_envs import Population, evaluate

SMALL = {"episodes_per_update": 2, "chain_length": 1, "chains_per_persona": 1}


def agent_with(**methods):
    return type("Mine", (), {"act": lambda self, seen, step: 0 * seen, **methods})()


def score(agent):
    return evaluate(agent, "ipd", population=[[[1, 0]] * 5], horizon=2, **SMALL).auc


@pytest.mark.parametrize(
    ("name", "method", "advice"),
    [
        ("observe", lambda self, seen, rewards, done: None, r"observe\(rewards, observations\)"),
        ("reset", lambda self: None, r"reset\(rng\)"),
        ("udpate", lambda self, own, peers: None, r"udpate.*update\(own, peers\)"),
        ("takeSeat", lambda self, seat: None, r"takeSeat.*take_seat\(seat\)"),
        ("observes", lambda self, rewards, seen: None, "observes would never be called"),
    ],
)
def test_a_method_that_would_be_skipped_is_refused_in_either_seat(name, method, advice):
    with pytest.raises(ValueError, match=advice):
        score(agent_with(**{name: method}))
    with pytest.raises(ValueError, match=advice):
        Population.of_agents({"mine": agent_with(**{name: method})})


@pytest.mark.parametrize(
    "methods",
    [
        {"updates": 3},
        {"update_q": lambda self: None},
        {"preset": lambda self, name: None},
        {"_update": lambda self, own, peers: None},
        {"updated": lambda self, a, b: None, "learn": lambda self: self.updated(1, 2)},
    ],
)
def test_an_agents_other_members_are_left_alone(methods):
    assert score(agent_with(**methods)) == 0.5


def test_a_function_is_called_only_on_its_own_turns():
    def player(order):
        return lambda board: next(x for x in order if not board.reshape(9, 2)[x].any())

    first, second = player([4, 2, 3, 1, 8, 0, 5, 6, 7]), player([0, 6, 5, 7, 1, 2, 3, 4, 8])
    peers = Population.of_agents({"second": second})
    assert evaluate(first, "classic/tictactoe-v3", population=peers, **SMALL).auc == 0


def test_a_forbidden_action_is_refused():
    with pytest.raises(ValueError, match="The agent played action 0, which its mask forbids"):
        evaluate(lambda board: 0, "classic/tictactoe-v3", peer_lr=1, **SMALL)


def test_an_agent_is_told_its_own_payoffs_and_its_last_observations():
    told = []
    methods = {
        "take_seat": lambda self, seat: told.append(seat.payoffs.tolist()),
        "end_episodes": lambda self, seen: told.append(seen.tolist()),
    }
    payoffs = {"per_seat": [np.zeros((2, 2)), [[1, 2], [3, 4]]]}
    peers = Population.of_agents({"mine": agent_with(**methods)})
    evaluate(lambda seen: 1, "matrix_game", payoffs=payoffs, population=peers, **SMALL)
    assert told[-3:] == [[[1, 3], [2, 4]], [2, 2], [2, 2]]
