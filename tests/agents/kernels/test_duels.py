"""Compiled play against sparring partners and other agents, and training against oneself."""

import numpy as np
import pytest
from first_round import assert_rewards_move_the_policy

from marl_nonstationary_envs import Chain, Population, make_task
from marl_nonstationary_envs.scoring.scored_chains import Contest
from meta_agents import ALGORITHMS, FastChains, Round, Trainer, Workers, configure, load_agent
from meta_agents.policies.table import TableActor
from meta_agents.training.protocol import PAST_SELF, PRESENT_SELF

SMALL = {"episodes_per_update": 5, "horizon": 30, "chain_length": 2}
CANNOT_MEET_THEMSELVES = ("lola_dice", "ppo", "recurrent_ppo")


def assert_compiled_play_is_stepwise_play(agent, task, persona, monkeypatch):
    def played(after_step):
        seated, chain = Contest(agent, task, 0).start((persona, 0))
        return list(seated.play_through(chain, after_step))

    stepwise = played(lambda: None)
    with monkeypatch.context() as patch:
        patch.setattr(Chain, "step", None)
        np.testing.assert_array_equal(played(None), stepwise)


@pytest.mark.parametrize("game", ["ipd", "rps"])
def test_each_partners_twin_gives_its_trajectories(game, monkeypatch):
    agent = load_agent(f"league_{game}")
    task = make_task(game, population="sparring", split="val", **SMALL)
    personas = [i for i in task.personas.indices("val")[::2] if task.personas.is_agent(i)]
    assert len({task.personas.types[i] for i in personas}) == 4
    for persona in personas:
        assert_compiled_play_is_stepwise_play(agent, task, persona, monkeypatch)


@pytest.mark.parametrize(
    ("game", "name", "rival", "sizes"),
    [
        # Shaper's episodes are short, because its memory magnifies rounding errors.
        ("ipd", "shaper_league_ipd", "league_ipd", {"horizon": 15}),
        ("ipd", "league_ipd", "shaper_league_ipd", {"horizon": 15}),
        ("ipd", "meta_mapg_league_ipd", "league_ipd", {}),
        ("coin_game", "league_coin", "league_coin", {}),
    ],
)
def test_two_agents_play_each_other_in_compiled_code(game, name, rival, sizes, monkeypatch):
    peers = Population.of_agents({"rival": load_agent(rival)})
    task = make_task(game, population=peers, episodes_per_update=5, chain_length=2, **sizes)
    assert_compiled_play_is_stepwise_play(load_agent(name), task, 0, monkeypatch)


def test_fast_chains_mix_tables_and_partners_and_their_copies_agree():
    task = make_task("ipd", population="sparring", **SMALL)
    round, logits = Round(task, 0, range(10), 0.0), np.random.default_rng(0).normal(size=(10, 5, 2))
    chains = FastChains(task, round.starts(), copies=2)
    fast = np.array([chains.play_tables(logits.repeat(2, axis=0)).scores for _ in range(3)])
    for index, (chain, rng) in enumerate(round.chains()):
        for scores in fast[:, 2 * index : 2 * index + 2]:
            actor = TableActor(logits[index][None], np.zeros(30, int), 5, rng)
            plain = [seat.rewards.mean() for seat in chain.play(actor.__call__)]
            np.testing.assert_allclose(scores, [plain, plain])


@pytest.mark.parametrize("algo", [name for name in ALGORITHMS if name != "lola_dice"])
def test_every_black_box_method_trains_on_sparring(algo):
    task = {"population": "sparring", "horizon": 5, "episodes_per_update": 2}
    train = {"chains": 60, "chains_per_step": 20, "validate_every": 60}
    assert_rewards_move_the_policy(algo, "ipd", {"env": task, "train": train})


def trainer_of(algo, **train):
    settings = {"env": {"horizon": 5}, "train": {"chains": 32, "validate_every": 8} | train}
    peers = Population([[[0.5, 0.5]] * 5])
    return Trainer(
        configure(algo, "ipd", preset="smoke", settings=settings | {"env.population": peers})
    )


@pytest.mark.parametrize("algo", [x for x in ALGORITHMS if x not in CANNOT_MEET_THEMSELVES])
def test_every_method_that_can_meets_its_present_and_past_selves(algo, monkeypatch):
    starts, met = Round.starts, set()

    def spy(round):
        drawn = starts(round)
        met.update(getattr(start.peers[0], "name", "table") for start in drawn)
        return drawn

    monkeypatch.setattr(Round, "starts", spy)
    with Workers() as pool:
        list(trainer_of(algo, selves=0.7, chains=64).rounds(pool))
    assert met == {"table", PRESENT_SELF, PAST_SELF}


def test_a_run_against_its_selves_resumes_exactly(tmp_path):
    whole, resumed = (trainer_of("reinforce", selves=1.0, lr=0.5) for _ in range(2))
    with Workers() as pool:
        for record in whole.rounds(pool):
            if record["chains"] == 20:
                whole.save_checkpoint(tmp_path / "checkpoint.npz")
        resumed.load_checkpoint(tmp_path / "checkpoint.npz")
        assert len(list(resumed.rounds(pool))) == 3
    np.testing.assert_equal(resumed.algorithm.state_dict(), whole.algorithm.state_dict())


def test_a_white_box_method_cannot_meet_itself():
    with pytest.raises(ValueError, match=r"train\.selves=0"):
        trainer_of("lola_dice", selves=0.5)
