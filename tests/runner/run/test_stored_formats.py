"""What the releases stored must open whole. They wrote these files: never write them again."""

import json
import shutil
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import pytest
from helpers import ROOT, results_of

from marl_nonstationary_envs import make_task
from meta_agents import load_agent
from meta_agents.configuration import presets
from meta_agents.storage.definitions import read_results
from meta_bench.run.folder import RunFolder
from meta_bench.sweep.study import read_study

STORED = ROOT / "tests/data/format_1_run"


def test_its_agent_loads():
    with np.load(STORED / "agent.npz") as stored:
        np.testing.assert_array_equal(load_agent(STORED).start, stored["policy"])


def test_it_resumes_and_is_scored_and_reported(cli):
    shutil.copytree(STORED, "run")
    Path("personas.csv").unlink()
    cli("run --resume --out run --workers 1")
    first_line, results = (STORED / "log.jsonl").read_text(), results_of("run")
    assert Path("run/log.jsonl").read_text().startswith(first_line)
    assert [chains for chains, _ in results["val"]["history"]] == [4, 8, 12]
    assert results["val"]["history"][0][1] == round(json.loads(first_line)["val_auc"], 4)
    assert json.loads(cli("eval run --json --workers 1").stdout) == results["test"]
    assert "population=personas" in cli("report run").stdout


def test_a_setting_added_since_takes_its_default_and_not_the_presets(monkeypatch):
    monkeypatch.setitem(presets._GAMES, "ipd", {"train.episodes": 2})
    assert "episodes" not in json.loads((STORED / "run.json").read_text())["config"]["train"]
    assert RunFolder(STORED).config().train.episodes == 0


def retune(monkeypatch):
    monkeypatch.setitem(presets._SMOKE, "train.chains", 8)
    monkeypatch.setitem(presets._DEFAULT_GAMES, "ipd", {"train.lr": 0.123})


@pytest.mark.parametrize("stored", ["format_1_sweep", "sweep_of_c4a6fbd"])
def test_a_released_sweep_keeps_its_settings_for_all_seeds(cli, stored, monkeypatch):
    shutil.copytree(ROOT / "tests/data" / stored, "out")
    study = Path("out/study.toml")
    retune(monkeypatch)
    with pytest.warns(UserWarning, match="keep their settings"):
        started, fresh = (read_study(study, Path(out), 3) for out in ("out", "new"))
    firsts = {cell.folder.path.parent: cell for cell in reversed(started)}
    for cell, new in zip(started, fresh, strict=True):
        cell.folder.path.mkdir(exist_ok=True)
        cell.claim()
        assert cell.config.settings() == firsts[cell.folder.path.parent].config.settings()
        assert cell.config.settings() != new.config.settings()
    study.write_text(study.read_text() + "[settings]\ntrain.lr = 0.5\n")
    assert "train.lr=" in cli("sweep out/study.toml --out out", code=1).stderr


@pytest.mark.filterwarnings("ignore:Runs of")
def test_a_sweep_of_the_last_release_goes_on_after_a_retuning(cli, monkeypatch):
    shutil.copytree(ROOT / "tests/data/sweep_of_c4a6fbd", "out")
    retune(monkeypatch)
    cli("sweep out/study.toml --out out")
    assert results_of("out/ipd/meta_pg/seed1")["train"]["chains"] == 12
    assert " | 2 | " in cli("report out --plots none").stdout


@pytest.mark.filterwarnings("ignore:Runs of")
def test_a_sweep_stores_every_cells_settings_when_it_starts(cli, monkeypatch):
    study = Path("study.toml")
    study.write_text('algos = ["meta_pg", "reinforce"]\nenvs = ["ipd"]\npreset = "smoke"\n')
    with monkeypatch.context() as patch:
        patch.setattr("multiprocessing.get_context", Mock(side_effect=KeyboardInterrupt))
        cli("sweep study.toml --out out", code=130)
    retune(monkeypatch)
    assert [cell.config.budget for cell in read_study(study, Path("out"))] == [12, 12]
    study.write_text(study.read_text().replace("smoke", "paper"))
    assert "holds a run with" in cli("sweep study.toml --out out", code=1).stderr


def test_the_personas_of_a_released_archive_know_their_runs():
    population = make_task("ipd", population=ROOT / "tests/data/personas_of_c4a6fbd.npz").personas
    assert (population.hash, population.runs) == ("d9c4f24fc60dfb6c", ("0", "1", "2") * 2)


def test_old_results_are_read_in_todays_form():
    results = read_results(ROOT / "tests/data/sweep_of_c4a6fbd/ipd/meta_pg/seed0/results.json")
    assert (results["format"], results["request"], results["fingerprint"]) == (2, None, "unknown")
    assert results["score_name"] == make_task("ipd").game.score_name
    assert len(results["test"]["sample"]["types"]) == len(make_task("ipd").personas.indices("test"))
