import json

import numpy as np
import pytest

from marl_nonstationary_envs import Population, evaluate, make_task

SMALL = {"episodes_per_update": 4, "horizon": 10, "chain_length": 3}
COOPERATOR, DEFECTOR = [[1, 0]] * 5, [[0, 1]] * 5


class Spy:
    def __init__(self):
        self.calls = []

    def reset(self, rng):
        self.rng = rng
        self.calls.append("reset")

    def act(self, observations, step):
        self.calls.append(step)
        return self.rng.integers(2, size=len(observations))

    def update(self, own, peers):
        self.calls.append((own.rewards.shape, len(peers)))


def test_known_scores_against_fixed_personas():
    population = Population([COOPERATOR, DEFECTOR], types=["kind", "mean"])
    result = evaluate(lambda observation: 1, "ipd", population=population, **SMALL)
    assert result.curve.tolist() == [0.5] * 4
    assert result.auc == 1.5
    assert {label: score.auc for label, score in result.by_type.items()} == {
        "kind": 4.5,
        "mean": -1.5,
    }
    assert result.peer_curve.tolist() == [-1.0] * 4
    assert result.action_frequencies["kind"][0].tolist() == [[0, 1], [1, 0]]
    assert result.population["hash"] == population.hash
    assert not result.white_box
    assert not result.held_out
    assert json.loads(json.dumps(result.to_dict()))["chains"] == 8


def test_the_agent_is_called_in_the_documented_order():
    spy = Spy()
    settings = {"episodes_per_update": 4, "horizon": 2, "chain_length": 1}
    evaluate(spy, "ipd", population=[COOPERATOR], chains_per_persona=2, **settings)
    assert spy.calls == ["reset", 0, 1, ((2, 4), 1), 0, 1] * 3  # The last is the replay.


def test_every_test_persona_is_played_four_times_and_inspection_is_marked():
    starts = []

    class Inspector(Spy):
        def inspect(self, peers):
            if self.calls[-1] == "reset":
                starts.append(np.exp(peers[0].parameters))

    assert evaluate(Inspector(), "ipd", **SMALL).white_box
    population = make_task("ipd").personas
    tested = population.personas[population.indices("test")].repeat(4, 0)
    np.testing.assert_allclose(starts, [*tested, tested[0]])


def test_the_seed_alone_fixes_the_result():
    first = evaluate(Spy(), "ipd", seed=3, **SMALL)
    assert evaluate(Spy(), "ipd", seed=3, **SMALL).auc == first.auc
    assert evaluate(Spy(), "ipd", seed=4, **SMALL).auc != first.auc


@pytest.mark.parametrize("agent", [Spy, 3, None])
def test_what_is_no_agent_is_refused(agent):
    with pytest.raises(TypeError, match=r"act\(observations, step\)"):
        evaluate(agent, "ipd")


class Counter:
    """It learns, and has no `reset`."""

    def __init__(self):
        self.counts = np.zeros((10, 3))

    def act(self, observations, step):
        return (self.counts[observations].argmax(axis=1) + 1) % 3

    def update(self, own, peers):
        np.add.at(self.counts, (own.observations, peers[0].actions), 1)


class ForgetfulCounter(Counter):
    def reset(self, rng):
        self.__init__()


class Tiring:
    calls = 0

    def __call__(self, observation):
        self.calls += 1
        return self.calls > 160


def test_nothing_carries_over_between_chains():
    agent, wanted = Counter(), evaluate(ForgetfulCounter(), "rps", **SMALL).chain_aucs
    np.testing.assert_array_equal(evaluate(agent, "rps", **SMALL).chain_aucs, wanted)
    assert not agent.counts.any()
    assert evaluate(Tiring(), "ipd", **SMALL).auc == evaluate(lambda _: 0, "ipd", **SMALL).auc


def test_a_test_persona_that_is_also_for_training_is_not_held_out():
    population = Population([COOPERATOR, DEFECTOR, COOPERATOR], splits=["train", "val", "test"])
    results = {
        split: evaluate(lambda _: 0, "ipd", split, population=population, **SMALL)
        for split in ("train", "val", "test")
    }
    assert [result.held_out for result in results.values()] == [False, True, False]
    assert results["test"].overlap == {"train": 1}


def test_the_standard_error_is_over_personas_within_their_types():
    tables, sizes = [COOPERATOR, DEFECTOR, DEFECTOR, DEFECTOR], SMALL | {"chain_length": 1}
    by_type, alone = (
        evaluate(lambda _: 1, "ipd", population=Population(tables, types), **sizes)
        for types in ("aabb", "abbb")
    )
    assert by_type.to_dict()["persona_aucs"] == {"a": [1.5, -0.5], "b": [-0.5, -0.5]}
    assert by_type.standard_error == pytest.approx(np.sqrt(2 * 2 + 2 * 0) / 4)
    assert alone.standard_error == pytest.approx(1 / np.sqrt(4))
