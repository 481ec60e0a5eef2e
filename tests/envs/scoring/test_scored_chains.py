"""No chain of a score inherits anything from another, and no honest agent is refused."""

import random
import sys
import threading
from types import SimpleNamespace

import numpy as np
import pytest

from marl_nonstationary_envs import Population, evaluate
from marl_nonstationary_envs._support.workers import Workers

SMALL = {"episodes_per_update": 2, "horizon": 5, "chain_length": 1, "chains_per_persona": 4}
COOPERATOR = [[[1, 0]] * 5]


def score(agent, population=COOPERATOR, **settings):
    return evaluate(agent, "ipd", population=population, **SMALL | settings)


class SlowLearner:
    """It defects after its second update, which no single chain reaches."""

    updates = 0

    def act(self, observations, step):
        return np.full(len(observations), int(self.updates >= 2))

    def update(self, own, peers):
        self.updates += 1


class Unforgetting(SlowLearner):
    def reset(self, rng):
        self.rng = rng


def uncopyable(tmp_path):
    agent = SlowLearner()
    agent.lock = threading.Lock()
    return agent


def in_a_closure(tmp_path):
    moves = []
    return lambda seen: moves.append(seen) or int(len(moves) > 20)


def in_its_class(tmp_path):
    class Shared(SlowLearner):
        def update(self, own, peers):
            Shared.updates += 1

    return Shared()


def in_a_file(tmp_path):
    def agent(seen):
        with (tmp_path / "moves").open("a") as file:
            file.write("x")
            return int(file.tell() > 20)

    return agent


def behind_unseeded_luck(tmp_path):
    moves = []
    return lambda seen: (
        moves.append(seen) or int(np.random.default_rng().random() < len(moves) / 20)
    )


@pytest.mark.parametrize(
    "make", [uncopyable, in_a_closure, in_its_class, in_a_file, behind_unseeded_luck]
)
def test_an_agent_that_learns_across_chains_is_refused(make, tmp_path):
    with pytest.raises(ValueError, match="carries state from one chain into the next"):
        score(make(tmp_path), episodes_per_update=4 if make is behind_unseeded_luck else 2)


def test_a_reset_that_forgets_nothing_is_refused_and_leaves_the_agent_untrained():
    agent = Unforgetting()
    with pytest.raises(ValueError, match="reset"):
        score(agent)
    assert agent.updates == 0
    assert score(SlowLearner()).auc == 0.5


def test_a_peer_that_learns_across_chains_is_refused_wherever_it_stands(tmp_path):
    peers = Population.of_agents({"honest": "tit_for_tat", "leaky": in_its_class(tmp_path)})
    with pytest.raises(ValueError, match="carries state"):
        score("always_cooperate", peers)


def test_a_rule_that_learns_across_chains_is_refused():
    class Tiring:
        calls = 0

        def update(self, peer, trajectory):
            Tiring.calls += 1
            return peer.parameters[:, :: 1 if Tiring.calls < 3 else -1]

    with pytest.raises(ValueError, match="carries state"):
        score("always_cooperate", peer_rule=Tiring())


def logging(draw):
    log = []
    return lambda seen: log.append(seen) or int(draw() < 0.5)


@pytest.mark.parametrize(
    "agent",
    [
        logging(random.random),
        logging(np.random.random),
        logging(np.random.default_rng().random),
        logging(random.Random().random),
        lambda seen: np.random.default_rng().integers(2),
    ],
    ids=["Python's", "NumPy's", "its own Generator", "its own Random", "a new one each time"],
)
def test_an_agent_may_draw_from_any_generator(agent):
    assert 0.75 < score(agent, horizon=100).auc < 1.25


def test_the_replay_leaves_the_global_generators_where_the_last_chain_did():
    random.seed(0)
    score(lambda seen: int(random.random() < 0.5))
    after, source = random.random(), random.Random(0)
    assert after == [source.random() for _ in range(4 * 2 * 2 * 5 + 1)][-1]


def test_an_agent_that_cannot_be_copied_plays_if_it_learns_nothing():
    agent = SimpleNamespace(lock=threading.Lock(), act=lambda seen, step: np.ones_like(seen))
    assert score(agent).auc == 1.5


def test_workers_refuse_a_leak_and_a_global_that_they_do_not_get(tmp_path, monkeypatch):
    (tmp_path / "moves.py").write_text("MOVE = 0\ndef agent(seen): return MOVE")
    monkeypatch.syspath_prepend(tmp_path)
    import moves

    with Workers(2) as pool:
        with pytest.raises(ValueError, match="carries state"):
            score(in_a_closure(tmp_path), workers=pool, chains_per_persona=400)
        assert score(moves.agent, workers=pool).auc == 0.5
        moves.MOVE = 1
        with pytest.raises(ValueError, match="differently in a worker"):
            score(moves.agent, workers=pool)
    del sys.modules["moves"]


def test_harmless_underflows_raise_nothing():
    sizes = {"horizon": 1200, "discount": 0.5, "population": "classic", "chains_per_persona": 1}
    usual = score("tit_for_tat", **sizes).auc
    with np.errstate(all="raise"):
        assert score("tit_for_tat", **sizes).auc == usual
