"""The cores and memory that this process may use, under containers and batch schedulers."""

import math
import os
import sys
from collections.abc import Iterator
from pathlib import Path

import psutil

_CGROUPS = Path("/sys/fs/cgroup")
_MEMBERSHIP = Path("/proc/self/cgroup")
_MOST_WORKERS_ON_WINDOWS = 61


def most_workers() -> int:
    """One for each core, but no more than Windows can wait for at once."""
    cores = available_cores()
    return min(cores, _MOST_WORKERS_ON_WINDOWS) if sys.platform == "win32" else cores


def available_cores() -> int:
    """The least of the CPU affinity, any cgroup quota and any SLURM allocation."""
    has_affinity = hasattr(os, "sched_getaffinity")
    limits = [len(os.sched_getaffinity(0)) if has_affinity else os.cpu_count() or 1]
    for folder in _cgroup_folders("cpu"):
        share = _numbers(folder / "cpu.max") or [
            *_numbers(folder / "cpu.cfs_quota_us"),
            *_numbers(folder / "cpu.cfs_period_us"),
        ]
        if len(share) == 2:  # "max" and -1 are no numbers here: they mean no quota.
            limits.append(math.ceil(share[0] / share[1]))
    return min(*limits, _slurm_cores() or limits[0])


def available_bytes() -> int:
    """The least of the machine's memory, any cgroup limit and any SLURM allocation."""
    limits = [psutil.virtual_memory().total]
    for folder in _cgroup_folders("memory"):
        limits += _numbers(folder / "memory.max") + _numbers(folder / "memory.limit_in_bytes")
    cores = _slurm("CPUS_ON_NODE") or _slurm_cores() or 1
    megabytes = _slurm("MEM_PER_NODE") or _slurm("MEM_PER_CPU") * cores
    return min(*limits, megabytes * 1024**2 or limits[0])


def bytes_per_process() -> float:
    """The least of the limits that `ulimit -v` and `ulimit -d` put on each process."""
    if sys.platform == "win32":
        return math.inf
    import resource

    limits = (resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA))
    return min((x for x in limits if x != resource.RLIM_INFINITY), default=math.inf)


def _cgroup_folders(controller: str) -> Iterator[Path]:
    """This process's group and all above it, in cgroup v2 and v1. Each may set a limit."""
    yield from (_CGROUPS, _CGROUPS / controller)
    for line in _text(_MEMBERSHIP).splitlines():
        controllers, _, group = line.partition(":")[2].partition(":")
        if not controllers or controller in controllers.split(","):
            own = Path(group.lstrip("/"))
            yield from (_CGROUPS / controllers / part for part in (own, *own.parents))


def _slurm_cores() -> int:
    return _slurm("CPUS_PER_TASK") or _slurm("CPUS_ON_NODE")


def _slurm(name: str) -> int:
    value = os.environ.get(f"SLURM_{name}", "")
    return int(value) if value.isdecimal() else 0


def _numbers(path: Path) -> list[int]:
    return [int(word) for word in _text(path).split() if word.isdecimal() and int(word)]


def _text(path: Path) -> str:
    try:
        return path.read_text()
    except OSError:
        return ""
