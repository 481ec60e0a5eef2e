"""Runs the unfinished cells of a study, and says how each ended."""

import json
import time
from collections.abc import Sequence
from contextlib import closing, suppress
from functools import partial
from pathlib import Path

import click

from marl_nonstationary_envs.internal import progress_bar
from meta_agents.internal import read_results
from meta_bench.common.heartbeat import heartbeat
from meta_bench.common.machine import check_memory, default_workers
from meta_bench.run.definition import population_file
from meta_bench.run.progress import time_left
from meta_bench.sweep.local_backend import run_locally
from meta_bench.sweep.study import Cell


def run_sweep(
    cells: Sequence[Cell], workers: int | None, ray_address: str | None
) -> dict[Path, str]:
    """Return the reason for each cell that failed."""
    pending = pending_cells(cells)
    click.echo(f"{len(cells)} cells, of which {len(cells) - len(pending)} are finished.")
    if not pending:
        return {}
    if ray_address is None:
        workers = workers or min(default_workers(cell.config) for cell in pending)
        for cell in pending:
            check_memory(cell.config, min(workers, len(pending)))
        outcomes = run_locally(pending, workers)
    else:
        from meta_bench.sweep.ray_backend import run_on_ray

        outcomes = run_on_ray(pending, ray_address)
    failures = {}
    with closing(outcomes), heartbeat(partial(_show_progress, pending, time.time())):
        for count, (cell, failure) in enumerate(outcomes, 1):
            if failure is None and not cell.test:
                verdict = f"validation AUC {cell.validation_auc:.2f}"
            elif failure is None:
                verdict = f"test AUC {read_results(cell.folder.results)['test']['auc']:.2f}"
            else:
                failures[cell.folder.path], verdict = failure, f"FAILED: {failure}"
            click.echo(f"[{count}/{len(pending)}] {cell.folder.path}: {verdict}")
    return failures


def _show_progress(cells: Sequence[Cell], since: float) -> None:
    """Say how far each unfinished cell has come whose log has been written since that time."""
    lines = []
    for cell in cells:
        with suppress(OSError, ValueError):  # Another process is writing, or has not begun to.
            if cell.folder.log.stat().st_mtime >= since and not cell.finished:
                lines.append(f"{cell.folder.path}: {_state(cell)}")
    click.echo("\n".join(lines) or "Waiting for the cells' first records.", err=True)


def _state(cell: Cell) -> str:
    budget, records = cell.config.budget, cell.folder.log.read_bytes().splitlines()
    last = json.loads(records[-1]) if records else {"chains": 0}
    chains = last["chains"]
    if chains == budget:
        return "scoring"
    pace = time_left(chains, budget, last["seconds"]) if chains else "in its first step"
    return f"{chains}/{budget} chains, {pace}"


def pending_cells(cells: Sequence[Cell]) -> list[Cell]:
    """The unfinished cells. Raise if any cell's folder holds another run, or it cannot start."""
    pending = []
    for cell in progress_bar(cells, "Reading folders", len(cells), "cell"):
        for folder, config in cell.parts():
            population_file(config)
            if folder.started:
                folder.check_same_run(config)
        if not cell.finished:
            pending.append(cell)
            cell.folder.check_can_be_rescored()
            for _, config in cell.parts():
                config.task.personas.identity()  # This raises if it needs a missing extra.
    return pending
