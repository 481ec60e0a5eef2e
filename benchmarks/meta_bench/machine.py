"""What this machine has: its processor, its cores, and room for a run in its memory."""

import os
import platform
import re
from pathlib import Path

import psutil

from meta_agents import Config

_PROCESS_BYTES = 400 * 1024**2
_CONTAINER_LIMIT = Path("/sys/fs/cgroup/memory.max")
_PROCESSOR_INFO = Path("/proc/cpuinfo")


def processor_name() -> str:
    """The processor's model where the system names it, and otherwise its architecture."""
    info = _PROCESSOR_INFO.read_text() if _PROCESSOR_INFO.exists() else ""
    model = re.search(r"^model name\s*: (.+)$", info, re.MULTILINE)
    return model[1] if model else platform.processor() or platform.machine()


def available_cores() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def bytes_per_worker(config: Config) -> int:
    """A rough, low estimate of one worker's peak."""
    task, hidden = config.task, config.policy.hidden
    hidden = 0 if config.policy.kind == "tabular" else hidden
    # The meta-gradient keeps every batch of a chain, but the activations of only a few.
    numbers_kept = task.n_players * (7 if task.discrete else 30) + 4
    history = 8 * numbers_kept * task.steps_per_chain
    activations = 3 * 4 * 7 * hidden * task.steps_per_batch
    copies = 2 * task.chain_length + 3 * config.train.chains_per_step + 10
    return _PROCESS_BYTES + task.batch_bytes + history + activations + 8 * 8 * hidden**2 * copies


def check_memory(config: Config, workers: int) -> None:
    """Raise `ValueError` if `workers` processes of this run would not fit."""
    total = psutil.virtual_memory().total
    if _CONTAINER_LIMIT.exists() and (limit := _CONTAINER_LIMIT.read_text().strip()).isdigit():
        total = min(total, int(limit))
    needed = workers * bytes_per_worker(config)
    if needed > total:
        raise ValueError(
            f"This run needs about {needed / 1024**3:,.1f} GiB on {workers} worker(s), and the "
            f"machine has {total / 1024**3:,.1f} GiB. Lower env.episodes_per_update, env.horizon, "
            "env.chain_length, policy.hidden or --workers."
        )
