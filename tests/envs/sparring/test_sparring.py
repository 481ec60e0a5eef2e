"""The population `sparring`, and what each kind of partner does."""

import gymnasium
import numpy as np
import pytest

from marl_nonstationary_envs import Chain, Population, evaluate, make_task
from marl_nonstationary_envs.sparring.machines import Machine, MachineTraits
from marl_nonstationary_envs.sparring.predictors import Predictor, PredictorTraits

IPD = np.array([[0.5, -1.5], [1.5, -0.5]])
RPS = np.array([[0.0, -1, 1], [1, 0, -1], [-1, 1, 0]])


def partners(game, label, count=8):
    """Some training personas of one type, as a population of their own."""
    sparring = make_task(game, population="sparring").personas
    some = [i for i in sparring.indices("train") if sparring.types[i] == label][:count]
    return Population.of_agents({label: [sparring.agents[i] for i in some]})


def replies(game, partner, moves):
    """The partner's moves in one episode, against these."""
    task = make_task(game, horizon=len(moves), episodes_per_update=1)
    script = iter(moves)
    _, other = Chain(task, np.random.default_rng(0), [partner]).play(lambda _: [next(script)])
    return other.actions[:, 0].tolist()


@pytest.mark.parametrize(
    ("game", "own_type", "digest"),
    [("ipd", "reciprocator", "ff67fcb70d18d5d3"), ("rps", "predictor", "bd2da4f34c2aab7c")],
)
def test_it_is_frozen_and_holds_the_leagues_seen_personas_in_their_splits(game, own_type, digest):
    sparring, league = (make_task(game, population=x).personas for x in ("sparring", "league"))
    assert sparring.hash == digest
    new = ["replay_q", "online_actor_critic", "machine", own_type]
    assert list(dict.fromkeys(sparring.types)) == [*dict.fromkeys(league.types)][:6] + new
    seen = 6 * 180
    for labels in ("fingerprints", "splits", "rules", "lrs"):
        assert getattr(sparring, labels)[:seen] == getattr(league, labels)[:seen]
    assert [sparring.is_agent(i) for i in range(len(sparring))] == [False] * seen + [True] * 720


def test_a_machine_goes_from_state_to_state_by_both_moves():
    # It cooperates until it is cheated while cooperating, and then defects twice.
    successors = np.array([[0, 1, 0, 0], [2] * 4, [0] * 4])
    machine = Machine(IPD, MachineTraits(np.eye(2)[[0, 1, 1]], successors))
    assert replies("ipd", machine, [0, 1, 1, 1, 0, 1, 0]) == [0, 0, 1, 1, 0, 0, 1]


def test_reciprocators_mostly_return_what_they_get():
    peers = {"population": partners("ipd", "reciprocator", 40), "chains_per_persona": 1}
    sizes = {"episodes_per_update": 2, "chain_length": 1}
    assert evaluate("always_cooperate", "ipd", **peers, **sizes).auc > 0.3
    assert evaluate("always_defect", "ipd", **peers, **sizes).auc < -0.2


def test_a_predictor_beats_a_cycle_once_it_has_seen_it():
    traits = PredictorTraits(symbols=3, contexts=3, decay=1.0, shifts=1, shift_decay=0.9, noise=0.0)
    assert replies("rps", Predictor(RPS, traits), [0, 1, 2] * 4)[5:] == [0, 1, 2, 0, 1, 2, 0]


@pytest.mark.parametrize("label", ["replay_q", "online_actor_critic"])
@pytest.mark.parametrize(("script", "cooperation"), [("tit_for_tat", 1), ("always_cooperate", 0)])
def test_a_learner_finds_the_best_reply(label, script, cooperation):
    sizes = {"episodes_per_update": 8, "chain_length": 3, "chains_per_persona": 1}
    result = evaluate(script, "ipd", population=partners("ipd", label), **sizes)
    assert result.action_frequencies[label][-1, 1, 0] == pytest.approx(cooperation, abs=0.2)


def test_an_environment_plays_partners_one_episode_at_a_time():
    sizes = {"horizon": 3, "episodes_per_update": 2, "chain_length": 1}
    env, rewards = gymnasium.make("PeerLearningRPS-v0", population="sparring", **sizes), []
    for episode in range(160):
        env.reset(seed=None if episode else 0)
        rewards += [env.step(0)[1] for _ in range(3)]
    assert set(rewards) == {-1, 0, 1}


def test_other_games_and_numbers_of_players_are_refused():
    with pytest.raises(ValueError, match="two players"):
        make_task("rps", population="sparring", n_players=3)
    with pytest.raises(ValueError, match="its own game only"):
        evaluate("uniform", "rps", population=partners("ipd", "machine", 1))
