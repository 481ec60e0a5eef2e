"""What this machine has: its processor, and the memory for a run's workers."""

import platform
import re
from pathlib import Path

from marl_nonstationary_envs import Task
from marl_nonstationary_envs.internal import ARENA
from meta_agents import Config
from meta_bench.common.limits import available_bytes, bytes_per_process, most_workers

_PROCESS_BYTES = 400 * 1024**2
_STEPS_WORTH_A_WORKER = 50_000
_PROCESSOR_INFO = Path("/proc/cpuinfo")


def processor_name() -> str:
    """The processor's model where the system names it, and otherwise its architecture."""
    info = _PROCESSOR_INFO.read_text() if _PROCESSOR_INFO.exists() else ""
    model = re.search(r"^model name\s*: (.+)$", info, re.MULTILINE)
    return model[1] if model else platform.processor() or platform.machine()


def bytes_per_worker(config: Config, training: bool = True) -> int:
    """A rough, low estimate of one worker's peak. Without `training`, it only plays."""
    task, hidden = config.task, config.policy.hidden
    hidden = 0 if config.policy.kind == "tabular" or not config.budget else hidden
    activations = 3 * 4 * 7 * hidden * task.steps_per_batch
    libraries = _PROCESS_BYTES * (2 if task.population == ARENA else 1)
    playing = libraries + task.batch_bytes + activations
    if not (training and config.budget):
        return playing
    # The meta-gradient keeps every batch of a chain, but the activations of only a few.
    numbers_kept = task.n_players * (7 if task.discrete else 30) + 4
    longest = max(task, config.training_task, key=lambda each: each.steps_per_chain)
    copies = 2 * longest.chain_length + 3 * config.train.chains_per_step + 10
    return playing + 8 * numbers_kept * longest.steps_per_chain + 8 * 8 * hidden**2 * copies


def default_workers(config: Config, training: bool = True) -> int:
    """One per core, or as many as fit in four fifths of the memory beside their parent."""
    return workers_that_fit(bytes_per_worker(config, training))


def playing_workers(task: Task) -> int:
    """`default_workers` for agents of unknown size, which only play."""
    return workers_that_fit(2 * _PROCESS_BYTES + task.batch_bytes)


def workers_that_fit(bytes_each: int) -> int:
    fitting = (4 * available_bytes() // 5 - _PROCESS_BYTES) // bytes_each
    return max(1, min(most_workers(), fitting))


def training_workers(config: Config) -> int:
    """`default_workers`, but at most one for each chain of a step. A tiny run gets one."""
    if config.task.steps_per_chain * max(config.budget, 100) < _STEPS_WORTH_A_WORKER:
        return 1
    return min(default_workers(config), config.train.chains_per_step)


def check_memory(config: Config, workers: int, training: bool = True) -> None:
    """Raise `ValueError` if `workers` processes would not fit, and name what could be lowered."""
    total, each = available_bytes(), bytes_per_worker(config, training)
    if each > bytes_per_process():
        total, workers = int(bytes_per_process()), 1
    if (needed := workers * each) > total:
        levers = ["env.episodes_per_update", "env.horizon"]
        levers += ["env.chain_length", "policy.hidden"] if training else []
        levers += ["--workers"] if workers > 1 else []
        raise ValueError(
            f"This run needs about {needed / 1024**3:,.1f} GiB on {workers} worker(s), and may "
            f"use {total / 1024**3:,.1f} GiB. Lower {', '.join(levers[:-1])} or {levers[-1]}."
        )
