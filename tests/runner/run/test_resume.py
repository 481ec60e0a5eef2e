"""Nothing is lost, and nothing is overwritten."""

import errno
import fcntl
import io
import json
import os
import signal
from pathlib import Path

import numpy as np
import pytest
from filelock import SoftFileLock
from helpers import has_ended, results_of, rewritten, start_command, wait_until

from meta_agents import ALGORITHMS, Trainer, Workers, configure
from meta_bench.run.folder import RunFolder

SMOKE = "run --algo meta_mapg --env ipd --preset smoke --workers 1"
LONG = f"{SMOKE} --set train.chains=400 --set train.validate_every=80 --set gradient.critic=lstm"
FAULTY = "run --algo faulty:Faulty --env ipd --preset smoke --workers 1 --out run"


def log_of(folder):
    lines = Path(folder, "log.jsonl").read_text().splitlines()
    return [json.loads(line) | {"seconds": None} for line in lines]


def assert_equals_an_unbroken_run(cli, command):
    cli(f"{command} --out unbroken")
    for part in ("test", "val"):
        assert results_of("run")[part] == results_of("unbroken")[part]
    assert log_of("run") == log_of("unbroken")


@pytest.mark.parametrize("fault", ["ctrl-c", "kill -9", "dead worker"])
def test_a_broken_run_resumes_to_the_same_curve_and_leaves_no_worker(cli, fault):
    process = start_command(f"{LONG} --workers 2 --out run")
    try:
        # A slow machine saves checkpoints before the first validation too, so wait for the log.
        log = Path("run/log.jsonl")
        wait_until(lambda: log.exists() and '"chains": 84' in log.read_text())
        children = process.children()
        if fault == "ctrl-c":
            os.killpg(process.pid, signal.SIGINT)
        elif fault == "kill -9":
            process.kill()
        else:
            next(
                child for child in children if "resource_tracker" not in str(child.cmdline())
            ).kill()
        _, errors = process.communicate(timeout=120)
    finally:
        if process.poll() is None:
            process.kill()
    wait_until(lambda: all(map(has_ended, children)))
    assert process.returncode == {"ctrl-c": 130, "kill -9": -9, "dead worker": 1}[fault]
    assert "Traceback" not in errors
    assert fault == "kill -9" or "--resume" in errors
    assert not Path("run/results.json").exists()
    assert "80/400" not in cli("run --resume --out run --workers 1").stderr.split()
    assert_equals_an_unbroken_run(cli, LONG)


@pytest.mark.parametrize("successful_writes", range(8))
@pytest.mark.plots_runs
def test_a_full_disk_at_any_write_loses_nothing(cli, monkeypatch, successful_writes):
    command, writes = f"{SMOKE} --set train.validate_every=8", iter(range(successful_writes))

    def fsync(descriptor):
        if next(writes, None) is None:
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fsync)
        assert "Free some space" in cli(f"{command} --out run", code=1).stderr
    assert not list(Path("run").glob(".*.partial"))
    if Path("run/log.jsonl").exists():
        with open("run/log.jsonl", "a") as log:
            log.write('{"format": 1, "cha')
    cli(f"{command} --out run --resume")
    assert_equals_an_unbroken_run(cli, command)


def whole_and_resumed(config, checkpoint):
    """An unbroken trainer, one resumed after the first round, and how many rounds that one took."""
    whole, resumed = Trainer(config), Trainer(config)
    with Workers() as pool:
        rounds = whole.rounds(pool)
        next(rounds)
        whole.save_checkpoint(checkpoint)
        list(rounds)
        resumed.load_checkpoint(checkpoint)
        return whole, resumed, len(list(resumed.rounds(pool)))


@pytest.mark.parametrize("algo", ALGORITHMS)
def test_every_algorithm_resumes_exactly(algo, tmp_path):
    config = configure(algo, "ipd", preset="smoke", settings={"env.horizon": 5})
    whole, resumed, rounds = whole_and_resumed(config, tmp_path / "checkpoint.npz")
    assert rounds == 2
    np.testing.assert_equal(resumed.algorithm.state_dict(), whole.algorithm.state_dict())
    assert resumed.progress.validations == whole.progress.validations


def test_a_run_against_the_hardest_personas_resumes_exactly_and_pays_for_each_search(tmp_path):
    settings = {"train": {"hardest": 0.1, "chains": 16, "validate_every": 8, "lr": 0.5}}
    config = configure("reinforce", "rps", preset="smoke", settings=settings)
    whole, resumed, _ = whole_and_resumed(config, tmp_path / "checkpoint.npz")
    np.testing.assert_equal(resumed.algorithm.state_dict(), whole.algorithm.state_dict())
    two_searches = 2 * 600 * config.training_task.steps_per_chain
    assert resumed.progress.lookahead_steps == whole.progress.lookahead_steps == two_searches


def test_a_folder_is_never_overwritten(cli):
    cli(f"{SMOKE} --out run")
    before = {path: path.read_bytes() for path in Path("run").iterdir()}
    assert "already holds a run" in cli(f"{SMOKE} --out run", code=1).stderr
    for change, key in [
        ("--seed 1", "seed=0"),
        ("--set train.lr=1", "train.lr"),
        ("--algo meta_pg", "algo"),
        ("--env rps", "env="),
    ]:
        assert key in cli(f"run --resume --out run {change}", code=1).stderr
    assert "AUC" in cli(f"{SMOKE} --out run --resume").stdout
    assert before == {path: path.read_bytes() for path in Path("run").iterdir()}
    assert "holds other files" in cli(f"{SMOKE} --out .", code=1).stderr


def test_default_folders_are_numbered_and_resume_takes_the_last(cli):
    outputs = [cli(f"{SMOKE} {flag}").stdout for flag in ("", "", "--resume")]
    assert ["seed0-2" in output for output in outputs] == [False, True, True]


def test_a_folder_has_one_writer_at_a_time(cli):
    with RunFolder(Path("run")).locked():
        assert "Another run is writing" in cli(f"{SMOKE} --out run --resume", code=1).stderr
    cli(f"{SMOKE} --out run")


@pytest.mark.parametrize(("code", "lock"), [(errno.ENOSYS, ".lock"), (errno.ENOLCK, ".lock.soft")])
def test_without_flock_a_dead_nodes_lock_has_a_way_out(cli, monkeypatch, code, lock):
    def unsupported(*arguments):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(fcntl, "flock", unsupported)
    Path("run").mkdir()
    Path("run", lock).write_text("12345\nanother-node\n")
    if code == errno.ENOSYS:  # Its fallback goes straight to the marker file.
        monkeypatch.setattr("meta_bench.run.folder.FileLock", SoftFileLock)
    assert f"delete {Path('run', lock)}" in cli(f"{SMOKE} --out run", code=1).stderr
    Path("run", lock).unlink()
    cli(f"{SMOKE} --out run")


def test_a_non_finite_gradient_is_skipped_and_counted(cli):
    cli(f"{FAULTY} --set options.nan_from=4 --set options.nan_until=8")
    assert results_of("run")["train"]["skipped_steps"] == 1
    assert [record.get("skipped", 0) for record in log_of("run")] == [0, 1, 0]
    assert all(np.isfinite(np.load("run/agent.npz")["policy"]))


def test_many_in_a_row_stop_the_run(cli):
    result = cli(f"{FAULTY} --set options.nan_until=1000 --set train.chains=1000", code=1)
    assert "not finite 20 times in a row" in result.stderr


class Bomb:
    def __reduce__(self):
        return Path("unpickled").touch, ()


@pytest.mark.parametrize(
    ("file", "command"), [("checkpoint", "run --resume --out"), ("agent", "eval")]
)
@pytest.mark.parametrize("fault", ["pickle", "truncated", "newer"])
def test_stored_files_are_versioned_and_never_unpickled(cli, file, command, fault):
    cli(f"{SMOKE} --out run")
    Path("run/results.json").unlink()
    path = Path(f"run/{file}.npz")
    if fault == "pickle":
        np.save(content := io.BytesIO(), np.array([Bomb()]), allow_pickle=True)
        rewritten(path, "policy.npy", content.getvalue())
    elif fault == "truncated":
        path.write_bytes(path.read_bytes()[:500])
    else:
        rewritten(path, "header.json", '{"format": 99}')
    message = "has format 99" if fault == "newer" else "is damaged"
    assert message in cli(f"{command} run", code=1).stderr
    assert not Path("unpickled").exists()


def test_a_run_keeps_its_own_copy_of_a_population_file(cli):
    cli(f"{SMOKE} --out run --set env.population=personas.csv")
    first = results_of("run")["test"]
    Path("personas.csv").unlink()
    Path("run/results.json").unlink()
    Path("run").rename("moved")
    cli("run --resume --out moved --workers 1")
    assert results_of("moved")["test"] == first
    assert json.loads(cli("eval moved --json --workers 1").stdout) == first
