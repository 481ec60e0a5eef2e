import os
import shutil
import socket
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import psutil
import pytest
from helpers import ROOT, has_ended, report_rows, results_of, start_command, wait_until

from meta_bench.sweep.study import read_study

STUDY = """
algos = ["faulty:Faulty"]
envs = ["ipd"]
seeds = 2
preset = "smoke"

[evals.adam]
env.peer_rule = "adam"

[settings]
env.population = "personas.csv"
train.validate_every = 4
"""
CELL = "ipd/faulty-Faulty/seed{}"


def write_study(extra=""):
    Path("study.toml").write_text(STUDY + extra)


def scores_under(out):
    found = sorted(Path(out).rglob("results.json"))
    return {path.relative_to(out): results_of(path.parent)["test"] for path in found}


def test_a_study_is_the_product_of_its_lists(tmp_path):
    (path := tmp_path / "s.toml").write_text(
        'algos = ["Meta-PG", "lola_dice"]\nenvs = ["ipd", "rps"]\nseeds = [3, 5]\n'
        "[settings]\ntrain.lr = 0.5\n[by_algo.lola_dice]\ntrain.lr = 0.25\n"
        "[grid]\nenv.horizon = [5, 6]\nlola.lookaheads = [1, 3, 5]\n"
    )
    cells = read_study(path, Path("out"))
    assert len(cells) == 2 * 2 * 2 * (1 + 3)
    assert {(c.config.algo, c.config.train.lr) for c in cells} == {
        ("meta_pg", 0.5),
        ("lola_dice", 0.25),
    }
    assert cells[-1].folder.path == Path("out/rps/env.horizon=6/lola.lookaheads=5/lola_dice/seed5")
    assert {cell.config.seed for cell in read_study(path, Path("out"), n_seeds=1)} == {0}


def test_a_rescoring_can_skip_some_algorithms(tmp_path):
    (path := tmp_path / "s.toml").write_text(
        'algos = ["meta_pg", "lola_dice"]\nenvs = ["ipd"]\n[evals.fast]\nenv.peer_lr = 3\n'
        '[evals.slow]\nenv.peer_lr = 0.3\nskip = ["LOLA-DiCE"]\n'
    )
    cells = read_study(path, Path("out"))
    assert [list(cell.evals) for cell in cells] == [["fast", "slow"], ["fast"]]


TUNINGS = sorted(ROOT.glob("benchmarks/studies/tuning_*.toml"))
STUDIES = sorted({*ROOT.glob("benchmarks/studies/*.toml")} - {*TUNINGS})


@pytest.mark.parametrize("path", TUNINGS, ids=lambda p: p.stem)
def test_the_committed_trials_are_those_of_their_study_files(path, tmp_path):
    rows = report_rows(ROOT / "benchmarks/results" / path.stem / "tuning.csv")
    cells = read_study(path, tmp_path, test=False)
    tried = {(x.config.algo, " ".join(f"{k}={v}" for k, v in x.varied.items())) for x in cells}
    assert {(row["algo"], row["settings"]) for row in rows} == tried
    # The presets now hold the winners, so each trial must set all that its rivals do.
    assert len({(x.config.algo, *x.varied) for x in cells}) == len({algo for algo, _ in tried})


@pytest.mark.parametrize("path", STUDIES, ids=lambda p: p.stem)
def test_the_committed_results_are_those_of_their_study_files(path):
    out = ROOT / "benchmarks/results" / path.stem
    parts = [part for cell in read_study(path, out) for part in cell.parts()]
    assert parts
    assert {file.parent for file in out.rglob("results.json")} == {
        folder.path for folder, _ in parts
    }
    for folder, config in parts:
        folder.check_same_run(config)


def test_scores_without_their_agents_cannot_be_scored_again(cli):
    shutil.copytree(ROOT / "benchmarks/results/paper_ood", "out")
    study = (ROOT / "benchmarks/studies/paper_ood.toml").read_text()
    Path("study.toml").write_text(study + '[evals.adam]\nenv.peer_rule = "adam"\n')
    before = sorted(Path("out").rglob("*"))
    for command in ("sweep study.toml --out out", "eval out/ipd/meta_mapg/seed0"):
        assert "holds scores but no agent" in cli(command, code=1).stderr
    assert sorted(Path("out").rglob("*")) == before


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        ("train.chain = 3", "Did you mean 'train.chains'"),
        ("[grid]\nenv.horizon = [5, 0]", "horizon must be"),
        ("[grid]\nenv.horizon = 5", "must be a list"),
        ("[grid]\nenv.horizon = [5, 5]", "same folder"),
        ("[gird]", "Did you mean 'grid'"),
        ("[by_algo.ppo]", "algorithm of this study"),
        ('[evals.slow]\nskip = ["ppo"]', "algorithm of this study"),
        ("[evals.slow]\nskip = 1", "skip must be a list"),
        ("lola.lookaheads = 3", "no effect"),
    ],
)
def test_a_bad_study_is_refused_before_any_work(cli, extra, message):
    write_study(extra)
    assert message in cli("sweep study.toml --out out", code=1).stderr
    assert not Path("out").exists()


def test_a_sweep_survives_failures_names_them_and_skips_what_is_finished(cli, tmp_path):
    write_study(f"options = {{raise_in_seed = 0, die_in_seed = 1, marker = '{tmp_path}/died'}}")
    errors = cli("sweep study.toml --out out --seeds 3 --workers 2", code=1).stderr
    assert f"{CELL.format(0)}: RuntimeError: on purpose" in errors
    assert f"{CELL.format(1)}: Its process died" in errors
    finished = Path("out", CELL.format(2), "results.json")
    written = finished.stat().st_mtime_ns
    again = cli("sweep study.toml --out out --seeds 3 --workers 2", code=1)
    assert "of which 1 are finished" in again.stdout
    assert "1 cell(s) failed" in again.stderr
    assert finished.stat().st_mtime_ns == written

    cli(
        "run --algo meta_mapg --env ipd --preset smoke --seed 1 --workers 1 --out alone "
        "--set env.population=personas.csv --set train.validate_every=4"
    )
    assert results_of(Path("out", CELL.format(1)))["test"] == results_of("alone")["test"]
    rescored = results_of(Path("out", CELL.format(1), "evals/adam"))
    assert (rescored["config"]["env"]["peer_rule"], rescored["trained_on"]["peer_rule"]) == (
        "adam",
        "policy_gradient",
    )
    assert (
        f"{rescored['test']['auc']:.2f}"
        in cli("eval alone --workers 1 --set env.peer_rule=adam").stdout
    )
    assert "peer_rule=adam (not trained on)" in cli("report out").stdout

    write_study("train.lr = 1.0")
    assert "holds a run with train.lr" in cli("sweep study.toml --out out", code=1).stderr


def test_no_cell_outlives_a_killed_sweep(cli):
    write_study("train.chains = 1000000")
    process = start_command("sweep study.toml --out out --seeds 1")
    try:
        wait_until(Path("out", CELL.format(0), "checkpoint.npz").exists)
        children = process.children()
    finally:
        process.kill()
    process.communicate(timeout=120)
    wait_until(lambda: all(map(has_ended, children)))
    assert children


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def listens(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@pytest.fixture
def ray_address(monkeypatch):
    """A real Ray cluster that talks to nothing but loopback."""
    monkeypatch.setenv("RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER", "0")  # Ray's switch for loopback only
    monkeypatch.setenv("RAY_USAGE_STATS_ENABLED", "0")
    monkeypatch.setenv("RAY_AUTH_MODE", "disabled")
    monkeypatch.setenv("RAY_worker_niceness", "0")  # or other tests would starve its workers
    with tempfile.TemporaryDirectory(prefix="ray") as home, socket.socket() as deaf:
        # Even with statistics off, the head reports that they are. Give it a closed local port.
        deaf.bind(("127.0.0.1", 0))
        monkeypatch.setenv(
            "RAY_USAGE_STATS_REPORT_URL", f"http://127.0.0.1:{deaf.getsockname()[1]}"
        )
        # Without this file, Ray's head asks cloud metadata services where it runs.
        Path(home, "ray_bootstrap_config.yaml").write_text("max_workers: 0\n")
        port = free_port()
        flags = f"--port={port} --node-ip-address=127.0.0.1 --num-cpus=2 --temp-dir={home}"
        flags += " --include-dashboard=false --disable-usage-stats --object-store-memory=100000000"
        head = psutil.Popen(
            [
                sys.executable,
                "-m",
                "ray.scripts.scripts",
                "start",
                "--head",
                "--block",
                *flags.split(),
            ],
            env=os.environ | {"HOME": home, "PYTHONPATH": str(ROOT / "tests/data")},
            cwd=home,
            stdout=subprocess.DEVNULL,
        )
        try:
            wait_until(lambda: listens(port) and any(c.name() == "raylet" for c in head.children()))
            yield f"127.0.0.1:{port}"
        finally:
            family = [head, *head.children(recursive=True)]
            for process in family:
                with suppress(psutil.NoSuchProcess):
                    process.kill()
            wait_until(lambda: all(map(has_ended, family)))
            head.wait()


def test_ray_gives_the_local_numbers_though_a_worker_is_killed(
    cli, ray_address, tmp_path, monkeypatch
):
    write_study(f"options = {{die_in_seed = 1, marker = '{tmp_path}/died'}}")
    monkeypatch.setattr(
        "meta_bench.sweep.ray_backend.SLICE_SECONDS", 0
    )  # a round trip per outer step
    cli(f"sweep study.toml --out on_ray --ray {ray_address}")
    population_seen = Path(Path("died").read_text())
    assert population_seen.is_absolute()
    assert tmp_path not in population_seen.parents, "the worker used the driver's disk"
    cli("sweep study.toml --out local --workers 2")
    assert len(scores_under("local")) == 4
    assert scores_under("on_ray") == scores_under("local")
    assert Path("on_ray", CELL.format(1), "adaptation.png").exists()


def test_a_ray_address_where_nothing_listens_fails_at_once(cli):
    write_study()
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        command = f"sweep study.toml --ray 127.0.0.1:{reserved.getsockname()[1]}"
        assert "No Ray cluster answers" in cli(command, code=1).stderr
