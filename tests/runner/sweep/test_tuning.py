"""`sweep --no-test` ranks settings on the validation personas alone."""

from pathlib import Path

import pytest
from helpers import report_rows

from marl_nonstationary_envs import evaluate
from meta_bench.sweep import sweeping
from meta_bench.sweep.cell_work import advance

STUDY = """
algos = ["good_shepherd"]
envs = ["ipd"]
seeds = 2
preset = "smoke"

[settings]
env = {horizon = 5, chain_length = 1, peer_rule = "frozen"}
train.steps = "2k"

[[trials.good_shepherd]]
train.lr = 0.0

[[trials.good_shepherd]]
train.lr = 1.0
evolution.noise = 1.0

[evals.adam]
env.peer_rule = "adam"
"""


@pytest.fixture
def splits(monkeypatch):
    """Runs cells in this process, and lists the splits that they score."""
    played = []

    def in_process(cells, workers):
        for cell in cells:
            with cell.folder.locked():
                cell.claim()
            yield cell, advance(cell.folder, cell.test)

    def spy(agent, task, split, *arguments, **options):
        played.append(split)
        return evaluate(agent, task, split, *arguments, **options)

    monkeypatch.setattr(sweeping, "run_locally", in_process)
    monkeypatch.setattr("meta_agents.trainer.evaluate", spy)
    return played


def test_it_names_the_best_trial_and_can_be_tested_later(cli, splits):
    Path("tune.toml").write_text(STUDY)
    output = cli("sweep tune.toml --no-test").stdout
    assert "train.lr=1.0 evolution.noise=1.0" in output
    assert set(splits) == {"val"}
    assert not list(Path("runs").rglob("results.json"))
    best, worst = report_rows("runs/tune/tuning.csv")
    assert (best["seeds"], worst["settings"]) == ("2", "train.lr=0.0")
    assert float(best["val_auc"]) > float(worst["val_auc"]) + 0.2  # Defection pays here.
    splits.clear()
    assert "4 cells, of which 4 are finished" in cli("sweep tune.toml --no-test").stdout
    cli("sweep tune.toml")
    assert splits == ["test"] * 4
    assert not list(Path("runs").rglob("validation.json"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[trials.meta_pg]\ntrain.lr = 1", "[[trials.meta_pg]]"),
        ("[[trials.shaper]]\ntrain.lr = 1", "algorithm of this study"),
        ("[grid]\ntrain.lr = [1]\n[[trials.meta_pg]]\ntrain.lr = 2", "both grid and trials"),
    ],
)
def test_ill_formed_trials_are_refused(cli, text, message):
    Path("tune.toml").write_text(f'algos = ["meta_pg"]\nenvs = ["ipd"]\n{text}')
    assert message in cli("sweep tune.toml --no-test", code=1).stderr
