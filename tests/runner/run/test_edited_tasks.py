"""A run knows its game and its peers by what they do, so that an edit to either is noticed."""

import csv
import shutil
import sys
from pathlib import Path

import pytest
from helpers import ROOT, results_of

from meta_agents import Trainer, configure
from meta_bench.sweep.cell_work import advance
from meta_bench.sweep.study import read_study, store_settings

STORED = ROOT / "tests/data/runs_of_3288ed7"
TINY = "--set env.episodes_per_update=2 --set env.horizon=5 --set env.chain_length=1 --workers 1"
TRAIN = f"run --algo reinforce --preset smoke --set policy.kind=tabular --no-test {TINY}"
TASKS = {
    "game": ("--env stored_players:lake", "1.0 + FIRST", "1.0 + 10 * FIRST"),
    "peers": ("--env ipd --population stored_players:peers", "self.move)", "0 * self.move)"),
}


@pytest.fixture(autouse=True)
def _stored_runs(cli):
    """The release wrote these files: never write them again."""
    shutil.copytree(STORED, ".", dirs_exist_ok=True)
    yield
    sys.modules.pop("stored_players", None)


def edit(old, new):
    module = Path("stored_players.py")
    module.write_text(module.read_text().replace(old, new))
    sys.modules.pop("stored_players")


def reported(cli, folders):
    cli(f"report {folders} --plots none")
    return list(csv.DictReader(Path("report/runs.csv").read_text("utf-8").splitlines()))


@pytest.mark.parametrize("kind", TASKS)
def test_after_an_edit_a_run_does_not_resume_and_its_agents_score_is_a_new_condition(cli, kind):
    task, old, new = TASKS[kind]
    cli(f"{TRAIN} {task} --out run")
    cli("eval run --workers 1 --out scores/before")
    edit(old, new)
    assert "holds a run with" in cli("run --resume --out run", code=1).stderr
    cli("eval run --workers 1 --out scores/after")
    rows = {row["folder"]: row["condition"] for row in reported(cli, "scores")}
    assert "not trained on" in rows["scores/after"]
    assert "not trained on" not in rows["scores/before"]


@pytest.mark.parametrize("kind", TASKS)
def test_scores_from_before_and_after_an_edit_are_not_pooled(cli, kind):
    task, old, new = TASKS[kind]
    for seed in (0, 1, 2):
        if seed == 2:
            edit(old, new)
        cli(f"eval stored_players:Stubborn {task} {TINY} --seed {seed} --out scores/{seed}")
    rows = {row["seed"]: row["condition"] for row in reported(cli, "scores")}
    assert rows["0"] == rows["1"] != rows["2"]


def test_a_checkpoint_does_not_load_into_an_edited_game():
    Trainer(configure("reinforce", "stored_players:lake")).save_checkpoint("saved.npz")
    edit(*TASKS["game"][1:])
    with pytest.raises(ValueError, match="have changed since"):
        Trainer(configure("reinforce", "stored_players:lake")).load_checkpoint("saved.npz")


@pytest.mark.parametrize("seeds", ["2", "[1]"])
def test_no_seed_is_added_to_a_sweep_whose_game_has_changed(cli, seeds):
    study = 'algos = ["reinforce"]\nenvs = ["stored_players:lake"]\npreset = "smoke"\n'
    Path("lake.toml").write_text(study)
    store_settings(read_study(Path("lake.toml"), Path("out")))
    edit(*TASKS["game"][1:])
    Path("lake.toml").write_text(f"{study}seeds = {seeds}\n")
    assert "have changed since" in cli("sweep lake.toml --out out", code=1).stderr


def test_the_releases_run_on_a_population_of_agents_resumes(cli):
    cli("eval agents --workers 1 --out score")
    cli("run --resume --out agents --workers 1")
    assert results_of("agents")["test"]["auc"] == results_of("score")["test"]["auc"]
    assert results_of("agents")["val"]["auc"] == pytest.approx(-0.05, abs=0.005)
    assert "trained_on" not in results_of("score")


def test_the_releases_bare_payoffs_are_one_table_for_each_seat(cli):
    cli("run --resume --out payoffs --workers 1")
    cli("eval payoffs/agent.npz --workers 1 --out score")
    for results in map(results_of, ("payoffs", "score")):
        tables = [[[3, 0], [5, 1]], [[2, 4], [0, 1]]]
        assert results["config"]["env"]["payoffs"] == {"per_seat": tables}
        assert "trained_on" not in results


def test_the_releases_saved_evaluations_are_reported(cli):
    aucs = {row["env"]: float(row["auc"]) for row in reported(cli, "evals")}
    assert aucs == pytest.approx({"ipd": -0.7, "stored_players:lake": 2.0})


def test_a_seed_added_to_the_releases_sweep_is_pooled_with_its_first(cli):
    cells = read_study(Path("study.toml"), Path("sweep"), 2)
    store_settings(cells)
    assert advance(cells[1].folder, test=True) is None
    rows = reported(cli, "sweep")
    assert len(rows) == 4
    assert len({(row["condition"], row["method"]) for row in rows}) == 2
