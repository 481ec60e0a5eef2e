"""Runs the unfinished cells of a study, and says how each ended."""

from collections.abc import Sequence
from contextlib import closing
from pathlib import Path

import click

from marl_nonstationary_envs.text_tables import aligned, millions
from meta_agents.storage.definitions import read_definition
from meta_bench.common.machine import check_memory, default_workers
from meta_bench.run.definition import population_file
from meta_bench.sweep.local_backend import run_locally
from meta_bench.sweep.study import Cell


def run_sweep(
    cells: Sequence[Cell], workers: int | None, ray_address: str | None
) -> dict[Path, str]:
    """Return the reason for each cell that failed."""
    pending = _pending(cells)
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
    with closing(outcomes):
        for count, (cell, failure) in enumerate(outcomes, 1):
            if failure is None:
                verdict = f"test AUC {read_definition(cell.folder.results)['test']['auc']:.2f}"
            else:
                failures[cell.folder.path], verdict = failure, f"FAILED: {failure}"
            click.echo(f"[{count}/{len(pending)}] {cell.folder.path}: {verdict}")
    return failures


def sweep_plan(cells: Sequence[Cell]) -> str:
    """A table of the cells and their budgets. They are checked, and nothing is written."""
    pending, rows = _pending(cells), [["cell", "state", "evals", "chains", "steps"]]
    for cell in cells:
        state = "finished" if cell.finished else "started" if cell.folder.started else "new"
        budget = f"{cell.config.budget:,}", millions(_steps(cell))
        rows.append([str(cell.folder.path), state, ", ".join(cell.evals) or "-", *budget])
    chains, steps = sum(cell.config.budget for cell in pending), sum(map(_steps, pending))
    return (
        f"{aligned(rows, labels=3)}\n\nOf {len(cells)} cells, {len(pending)} are left to run. "
        f"Their budgets add up to {chains:,} training chains, with {millions(steps)} steps."
    )


def _steps(cell: Cell) -> int:
    return cell.config.budget and cell.config.budget * cell.config.training_task.steps_per_chain


def _pending(cells: Sequence[Cell]) -> list[Cell]:
    """The unfinished cells. Raise if any cell's folder holds another run, or it cannot start."""
    for cell in cells:
        for folder, config in cell.parts():
            population_file(config)
            if folder.started:
                folder.check_same_run(config)
    pending = [cell for cell in cells if not cell.finished]
    for cell in pending:
        cell.folder.check_can_be_rescored()
        for _, config in cell.parts():
            config.task.personas.identity()  # This raises if the population needs a missing extra.
    return pending
