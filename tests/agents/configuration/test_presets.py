"""What the presets give on slow games, and to a user's own algorithm."""

import pytest

from meta_agents import configure
from meta_agents.configuration.keys import flatten


@pytest.mark.parametrize("algo", ["shaper", "good_shepherd", "coala_pg"])
@pytest.mark.parametrize(
    ("game", "chains"),
    [("own_games:Guess", 200), ("half_cheetah", 2400), ("half_cheetah_league", 1000)],
)
def test_on_a_slow_game_a_method_has_the_games_budget(algo, game, chains):
    train = configure(algo, game, settings={"env.horizon": 5}).train
    assert train.chains == chains
    assert train.validate_every <= chains
    assert train.chains // train.chains_per_step >= 50
    assert 0 < train.episodes <= 8


@pytest.mark.parametrize(
    ("algo", "chains"), [("shaper", 57_600), ("good_shepherd", 120_000), ("coala_pg", 12_480)]
)
def test_on_a_compiled_game_it_keeps_its_own(algo, chains):
    assert configure(algo, "chicken").train.chains == chains


@pytest.mark.parametrize("preset", ["default", "paper"])
@pytest.mark.parametrize(
    ("game", "population"),
    [
        ("ipd", "standard"),
        ("ipd", "league"),
        ("rps", "sparring"),
        ("half_cheetah", "standard"),
        ("own_games:Guess", "standard"),
    ],
)
def test_a_users_algorithm_trains_on_the_task_as_it_is(game, population, preset):
    settings = {"env.population": population, "env.episodes_per_update": 64, "env.horizon": 5}
    config = configure("examples.evolution:Evolution", game, preset=preset, settings=settings)
    given, task = config.training_task, config.task
    assert (given.episodes_per_update, given.peer_speed) == (64, 1)
    assert (given.horizon, given.chain_length) == (task.horizon, task.chain_length)


def test_a_user_may_still_ask_for_an_easier_task():
    config = configure("examples.evolution:Evolution", "ipd", settings={"train.episodes": 3})
    assert config.training_task.episodes_per_update == 3


def test_each_setting_names_the_layer_that_set_it():
    config = configure("shaper", "rps", preset="paper", settings={"env.horizon": 5})
    keys = "env.discount", "gradient.gae_lambda", "gradient.critic", "train.lr", "env.horizon"
    assert [config.origins[key] for key in keys] == ["default", "game", "preset", "method", "given"]
    assert config.origins.keys() == flatten(config.settings()).keys()
    assert configure("shaper", "rps", preset="smoke").origins["env.horizon"] == "smoke"
    tuned = configure("shaper", "ipd", settings={"env.population": "league"})
    assert "leaderboard" in tuned.origins.values()
