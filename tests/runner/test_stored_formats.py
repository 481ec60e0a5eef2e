"""A run folder as format 1 stored it must open whole. Never write `format_1_run` again."""

import json
import shutil
from pathlib import Path

import numpy as np
from helpers import ROOT, results_of

from meta_agents import load_agent
from meta_agents.configuration import presets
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


def test_a_study_that_was_started_under_the_first_presets_keeps_them(cli):
    shutil.copytree(ROOT / "tests/data/format_1_sweep", "out")
    study = Path("out/study.toml")
    started, fresh = (read_study(study, Path(out)) for out in ("out", "new"))
    for cell, new in zip(started, fresh, strict=True):
        cell.claim()
        assert cell.config.settings() != new.config.settings()
    study.write_text(study.read_text() + "[settings]\ntrain.lr = 0.5\n")
    assert "holds a run with" in cli("sweep out/study.toml --out out", code=1).stderr
