"""The arena as a population, at a small size and on the real libraries."""

import functools
import subprocess
import sys
from collections import Counter

import gymnasium
import numpy as np
import pytest

from marl_nonstationary_envs import SCRIPTS, Population, Seat, evaluate, make_task

SMALL = {"population": "arena", "horizon": 5, "episodes_per_update": 2, "chain_length": 1}
LEARNERS = dict.fromkeys(["sb3_ppo", "sb3_a2c", "sb3_dqn"], (5, 15))


@functools.cache
def validation(script, game, **options):
    return evaluate(script, game, "val", **SMALL, **options)


@pytest.mark.parametrize(
    ("game", "counts", "frozen"),
    [
        ("ipd", LEARNERS | {"axelrod": (56, 168), "itself": (4, 12)}, "fdbcc0a6224b9e85"),
        ("rps", LEARNERS | {"roshambo": (11, 32)}, "6412344f2feba076"),
        ("coin_game", LEARNERS | {"itself": (4, 12)}, "d41821f5afdb59d6"),
    ],
)
def test_the_personas_and_their_splits_are_frozen(game, counts, frozen):
    arena = make_task(game, population="arena", split="test").personas
    found = Counter(zip(arena.types, arena.splits, strict=True))
    assert {label: (found[label, "val"], found[label, "test"]) for label in arena.types} == counts
    assert len(set(arena.fingerprints)) == len(arena)
    assert arena.identity()["hash"] == frozen, "Are the libraries those of constraints.txt?"


def test_a_librarys_version_is_part_of_a_personas_identity(monkeypatch):
    arena = make_task("rps", population="arena", split="test").personas
    monkeypatch.setattr("importlib.metadata.version", lambda name: "0")
    other = type(arena).of(*arena.members)
    assert other.identity()["hash"] != arena.identity()["hash"]
    assert not set(other.fingerprints) & set(arena.fingerprints)


@pytest.mark.parametrize(
    ("script", "game"),
    [("extortioner", "ipd"), ("beat_most_common", "rps"), ("reciprocator", "coin_game")],
)
def test_the_arena_score_is_the_mean_of_the_types(script, game):
    result = validation(script, game)
    assert result.auc == pytest.approx(np.mean([score.auc for score in result.by_type.values()]))
    assert result.auc != pytest.approx(result.chain_aucs.mean())
    assert result.peer_curve[1:].sum() == pytest.approx(np.mean(list(result.peer_aucs.values())))
    variances = [aucs.var(ddof=1) / len(aucs) for aucs in result.persona_aucs.values()]
    assert result.standard_error == pytest.approx(np.sqrt(sum(variances)) / len(variances))
    assert result.held_out


@pytest.mark.parametrize(("script", "game"), [("extortioner", "ipd"), ("beat_most_common", "rps")])
def test_a_seed_fixes_the_result_for_any_number_of_workers(script, game):
    alone, shared = validation(script, game), validation(script, game, workers=2)
    assert alone.to_dict() == shared.to_dict()


def test_against_itself_an_agent_scores_the_mean_of_both_seats():
    class ExploitsTheSecondSeat:
        def take_seat(self, seat):
            self.move = int(seat.position == 0)

        def act(self, observations, step):
            assert observations.shape == (2, 5)
            return np.full(2, self.move)

    result = evaluate(ExploitsTheSecondSeat(), "ipd", "val", one_hot=True, **SMALL)
    assert result.by_type["itself"].auc == result.peer_aucs["itself"] == (1.5 - 1.5) / 2


def test_an_agent_is_told_its_seat():
    seats = []

    def agent(observation):
        return 0

    agent.take_seat = seats.append
    sizes = {"horizon": 5, "episodes_per_update": 2, "chain_length": 1, "n_players": 3}
    evaluate(agent, "rps", population=Population.of_agents({"same": agent}), **sizes)
    spaces = gymnasium.spaces.Discrete(28), gymnasium.spaces.Discrete(3)
    assert {seat.position for seat in seats} == {0, 1, 2}
    assert all(x == Seat(x.position, 3, *spaces, 5, 2, 1, words=x.words) for x in seats)


def test_k_is_16_unless_it_is_given():
    usual, chosen = make_task("ipd", split="test"), {"population": "arena", "split": "test"}
    assert make_task("ipd", **chosen).episodes_per_update == 16
    assert make_task("ipd", **chosen, episodes_per_update=3).episodes_per_update == 3
    assert usual.replace(**chosen).episodes_per_update == 16
    assert usual.replace(**chosen).replace(population="standard").episodes_per_update == 64


def test_an_environment_draws_validation_personas_but_never_a_copy():
    env = gymnasium.make("PeerLearningIPD-v0", split="val", **SMALL)
    env.reset(seed=0)
    for _ in range(4 * 60):  # A chain has four episodes, and 4 of the 75 personas are copies.
        assert {env.step(0)[1] for _ in range(5)} <= {0.5, -1.5}
        env.reset()


def test_training_is_refused_with_the_reason():
    for attempt in (
        lambda: gymnasium.make("PeerLearningIPD-v0", population="arena").reset(),
        lambda: gymnasium.make_vec("PeerLearningRPS-v0", 2, population="arena").reset(),
        lambda: evaluate("tit_for_tat", "ipd", "train", **SMALL),
    ):
        with pytest.raises(ValueError, match=r"no training personas.*never met"):
            attempt()


@pytest.mark.parametrize(
    ("game", "settings", "message"),
    [
        ("rps", {"n_players": 3}, "two players"),
        ("rps", {"horizon": 1001}, "at most 1,000 throws"),
        ("stag_hunt", {}, "arena"),
    ],
)
def test_a_task_that_the_arena_cannot_serve_is_refused_before_any_play(game, settings, message):
    def agent(observation):
        pytest.fail("It was played.")

    with pytest.raises(ValueError, match=message):
        evaluate(agent, game, **SMALL | settings)


def test_without_the_extra_the_benchmark_works_and_the_arena_names_it():
    code = """
import sys
sys.modules.update(dict.fromkeys(["torch", "axelrod", "pyspiel", "greenlet", "stable_baselines3"]))
import marl_nonstationary_envs.arena
from marl_nonstationary_envs import evaluate
print(evaluate("tit_for_tat", "ipd", horizon=5).split)
evaluate("tit_for_tat", "ipd", population="arena")
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.stdout == "test\n"
    assert "extra `arena`" in done.stderr.splitlines()[-1]


def test_the_scripts_population_has_each_script_and_the_agents_own_copy():
    result = evaluate("always_defect", "ipd", population="scripts", horizon=10, chain_length=1)
    aucs = {label: score.auc for label, score in result.by_type.items()}
    known = {"always_cooperate": 1.5, "always_defect": -0.5, "tit_for_tat": -0.3, "itself": -0.5}
    assert list(aucs) == [*SCRIPTS["ipd"], "itself"]
    assert {label: aucs[label] for label in known} == pytest.approx(known)
    with pytest.raises(ValueError, match="two players who see the game alike"):
        make_task("coin_game", population="scripts", game_kwargs={"planes": True})
