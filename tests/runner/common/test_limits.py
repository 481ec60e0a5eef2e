"""Defaults respect what a container or a scheduler grants. Both are mocked."""

import os
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest

from marl_nonstationary_envs import evaluate

GIB = 1024**3


@pytest.fixture
def big_machine(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(32)), raising=False)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(total=8 * GIB))
    for name in [name for name in os.environ if name.startswith("SLURM_")]:
        monkeypatch.delenv(name)


def test_eval_picks_as_many_workers_as_fit(cli, big_machine, monkeypatch):
    asked = []

    def on_one_worker(*arguments, workers, **options):
        asked.append(workers)
        return evaluate(*arguments, **options)

    monkeypatch.setattr("meta_bench.run.rescoring.evaluate", on_one_worker)
    cli("eval meta_mapg_ipd --set env.horizon=2 --set env.chain_length=1")
    assert 1 <= asked[0] < 16
    assert "Lower" in cli("eval meta_mapg_ipd --workers 32", code=1).stderr


@pytest.mark.parametrize(
    ("membership", "files", "variables", "cores", "gibibytes"),
    [
        ("0::/", {"cpu.max": "max 100000", "memory.max": "max"}, {}, 32, 8),
        ("0::/", {"cpu.max": "250000 100000", "memory.max": 2 * GIB}, {}, 3, 2),
        ("0::/job/step", {"job/cpu.max": "400000 100000", "job/memory.max": GIB}, {}, 4, 1),
        (
            "3:cpu,cpuacct:/a\n4:memory:/a",
            {
                "cpu,cpuacct/a/cpu.cfs_quota_us": 200000,
                "cpu,cpuacct/a/cpu.cfs_period_us": 100000,
                "cpu/cpu.cfs_quota_us": -1,
                "cpu/cpu.cfs_period_us": 100000,
                "memory/memory.limit_in_bytes": 3 * GIB,
            },
            {},
            2,
            3,
        ),
        ("", {}, {"SLURM_CPUS_PER_TASK": "4", "SLURM_MEM_PER_CPU": "1024"}, 4, 4),
        ("", {}, {"SLURM_CPUS_ON_NODE": "6", "SLURM_MEM_PER_NODE": "2048"}, 6, 2),
    ],
)
def test_limits_are_read(
    cli, big_machine, monkeypatch, membership, files, variables, cores, gibibytes
):
    from meta_bench.common import limits

    for name, content in {**files, "membership": membership}.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(f"{content}\n")
    monkeypatch.setattr(limits, "_CGROUPS", Path())
    monkeypatch.setattr(limits, "_MEMBERSHIP", Path("membership"))
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    assert (limits.available_cores(), limits.available_bytes()) == (cores, gibibytes * GIB)


def test_a_run_beyond_the_limit_of_one_process_is_refused_at_once(cli, monkeypatch):
    resource = pytest.importorskip("resource")
    monkeypatch.setattr(resource, "getrlimit", lambda kind: (GIB, resource.RLIM_INFINITY))
    refusal = cli("run --algo meta_mapg --env ipd --set env.chain_length=1000", code=1).stderr
    assert "may use 1.0 GiB" in refusal
    assert "env.chain_length" in refusal


@pytest.mark.parametrize(("platform", "workers"), [("win32", 61), ("linux", 128)])
def test_windows_gets_no_more_workers_than_it_can_wait_for(monkeypatch, platform, workers):
    from meta_bench.common import limits, machine

    monkeypatch.setattr(limits, "sys", SimpleNamespace(platform=platform))
    monkeypatch.setattr(limits, "available_cores", lambda: 128)
    assert machine.workers_that_fit(1) == workers
