"""A budget in steps counts all that training simulates, and is never exceeded."""

import json
from pathlib import Path
from typing import ClassVar

import numpy as np
import pytest
from helpers import SMALL_FLAGS, TINY, report_rows, results_of

from marl_nonstationary_envs import Chain
from meta_agents import Trainer, Workers, configure
from meta_agents.configuration.steps import step_count

PER_CHAIN = 2 * 3 * 3


def trained(algo, steps, **settings):
    given = {"env": TINY, "train.steps": steps, **settings}
    trainer = Trainer(configure(algo, "ipd", preset="smoke", settings=given))
    with Workers(1) as workers:
        list(trainer.rounds(workers))
    return trainer


@pytest.mark.parametrize("given", ["10M", "10m", " 10 M", "1e7", 1e7, 10**7, "10,000,000", "0.01B"])
def test_a_count_is_read_as_people_write_it(given):
    assert step_count(given) == 10**7


@pytest.mark.parametrize("given", ["ten", "-5M", "1,5M", 2.5, "10MB", True, "1e999"])
def test_any_other_count_is_refused(given):
    with pytest.raises(ValueError, match="such as 10M"):
        step_count(given)


def test_a_league_takes_the_settings_of_the_smallest_published_budget_that_holds_the_steps():
    def rate(steps):
        asked = {"env.population": "league", "train.steps": steps}
        return configure("meta_mapg", "ipd", settings=asked).train.lr

    rates = {"1M": 0.02, "10M": 0.02, "11M": 0.025, "100M": 0.025, "101M": 0.015}
    assert {steps: rate(steps) for steps in rates} == rates


def test_on_a_league_only_the_last_agent_is_validated():
    asked = {"env.population": "league", "train.steps": "10M"}
    config = configure("meta_pg", "ipd", settings=asked)
    assert config.budget == config.train.validate_every == 1560


def test_the_chains_fill_whole_outer_steps_and_the_validations_stay_as_many():
    config = configure("meta_pg", "rps", settings={"train.steps": "10M"})
    assert (config.budget, config.train.validate_every) == (126, 26)
    assert config.origins["train.chains"] == "train.steps"


@pytest.mark.parametrize(
    ("algo", "settings"),
    [
        ("meta_mapg", {}),
        ("lola_dice", {}),
        ("good_shepherd", {}),
        ("tutor", {"tutor.long_share": 0.5}),
        ("reinforce", {"train.hardest": 0.5, "env.population": "classic"}),
    ],
)
def test_no_method_exceeds_its_steps_or_leaves_most_unspent(algo, settings):
    trainer = trained(algo, 800, **settings)
    assert 400 < trainer.steps <= 800
    assert trainer.progress.validations[-1][0] == trainer.progress.chains


def test_the_count_is_that_of_the_batches_that_were_played(monkeypatch):
    played, play = [], Chain.play

    def spy(chain, *arguments):
        played.append(chain.task.steps_per_batch * (chain.task.split == "train"))
        return play(chain, *arguments)

    monkeypatch.setattr(Chain, "play", spy)
    assert trained("lola_dice", 800).steps == sum(played)


class Spendthrift:
    """Its third outer step simulates far more than the earlier ones."""

    defaults: ClassVar = {"train.lr": 0.25, "options.greed": 10**6}

    def __init__(self, config):
        self.rounds, self.greed = np.zeros(()), config.options["greed"]

    def train(self, round):
        self.rounds += 1
        return {"lookahead_steps": self.greed if self.rounds == 3 else 1}

    def agent(self):
        return lambda seen: 0

    def state_dict(self):
        return {"rounds": self.rounds}

    def load_state_dict(self, state):
        self.rounds = state["rounds"]


def test_an_outer_step_that_turns_out_too_costly_is_undone():
    trainer = trained(f"{__name__}:Spendthrift", 800)
    assert (trainer.algorithm.rounds, trainer.steps) == (2, 8 * PER_CHAIN + 2)
    assert trainer.finished


def test_an_algorithms_own_defaults_yield_to_the_users_settings():
    config = configure(f"{__name__}:Spendthrift", "ipd", settings={"options.greed": 0})
    assert (config.train.lr, config.origins["train.lr"]) == (0.25, "method")
    assert config.options == {"greed": 0}


@pytest.mark.parametrize(
    ("steps", "settings", "message"),
    [
        (10, {}, "One training chain takes 18 steps"),
        (800, {"train.chains": 8}, "both set the budget"),
        (800, {"train.hardest": 0.5}, "first outer step takes"),
    ],
)
def test_a_budget_that_cannot_be_kept_is_refused(steps, settings, message):
    with pytest.raises(ValueError, match=message):
        trained("meta_pg", steps, **settings)


def test_a_report_shows_the_steps_and_never_pools_two_budgets(cli):
    for seed, steps in enumerate(["1k", "1k", "2k"]):
        flags = f"--preset smoke {SMALL_FLAGS} --workers 1 --seed {seed} --steps {steps}"
        cli(f"run --algo lola_dice --env ipd {flags} --out runs/{seed}")
    cli("run --resume --out runs/0 --steps 1k")
    assert "train.steps=1000" in cli("run --resume --out runs/0 --steps 2k", code=1).stderr
    cli("report runs --plots none")
    names = [row["method"] for row in report_rows()]
    assert names == ["LOLA-DiCE (0.001M steps)"] * 2 + ["LOLA-DiCE (0.002M steps)"]
    train = results_of("runs/2")["train"]
    assert 1500 < train["env_steps"] + train["lookahead_steps"] <= 2000
    assert json.loads(Path("runs/2/run.json").read_text())["config"]["train"]["steps"] == 2000
