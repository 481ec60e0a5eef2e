import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import ROOT, results_of
from matplotlib.image import imread

from marl_nonstationary_envs import __version__
from marl_nonstationary_envs._support.files import load_archive

SMOKE = "run --algo meta_mapg --env ipd --preset smoke --workers 1"


@pytest.mark.plots_runs
def test_a_run_ends_with_its_table_folder_and_plot(cli):
    result = cli(SMOKE)
    folder = Path("runs/meta_mapg-ipd-seed0")
    results = json.loads((folder / "results.json").read_text())
    assert [results[key] for key in ("format", "algo", "env", "seed")] == [2, "meta_mapg", "ipd", 0]
    assert results["config"]["env"]["horizon"] == 20
    assert set(results["population"]) == {"name", "version", "hash"}
    assert {"meta_bench", "numpy", "torch", "python"} <= set(results["versions"])
    assert (results["train"]["chains"], results["train"]["env_steps"]) == (12, 12 * 3 * 8 * 20)
    assert results["train"]["seconds"] > 0
    assert results["processor"].strip()
    assert results["test"]["auc"] == pytest.approx(sum(results["test"]["curve"][1:]))
    assert list(results["test"]["by_type"]) == ["cooperating", "defecting"]
    for text in ("cooperating", f"{results['test']['auc']:.2f}", str(folder / "adaptation.png")):
        assert text in result.stdout
    assert imread(folder / "adaptation.png").std() > 0
    assert "validation AUC" in result.stderr
    assert "left" in result.stderr
    assert "\r" not in result.stderr, "off a terminal, progress is plain lines"


def test_a_run_records_the_version_that_started_it(cli):
    cli("run --algo always_defect --env ipd --preset smoke --workers 1 --out run")
    stored = json.loads(Path("run/run.json").read_text())
    agent = load_archive(Path("run/agent.npz"), "agent")[0]
    assert stored["version"] == results_of("run")["version"] == agent["version"] == __version__


@pytest.mark.parametrize(
    "command",
    [
        ["list", "--settings"],
        ["report", ROOT / "benchmarks/results/paper_ipd", "--plots", "none"],
    ],
)
def test_output_survives_a_windows_code_page(cli, command):
    variables = os.environ | {"PYTHONIOENCODING": "cp1252"}
    done = subprocess.run(
        [sys.executable, "-m", "meta_bench", *command], env=variables, capture_output=True
    )
    assert done.returncode == 0, done.stderr
    assert b"\\u" in done.stdout
