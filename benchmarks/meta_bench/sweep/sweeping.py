"""Runs the unfinished cells of a study, and says how each ended."""

from collections.abc import Sequence
from contextlib import closing
from pathlib import Path

import click

from meta_agents.storage.definitions import read_definition
from meta_bench.common.machine import check_memory, default_workers
from meta_bench.run.folder import population_file
from meta_bench.sweep.local_backend import run_locally
from meta_bench.sweep.study import Cell


def run_sweep(
    cells: Sequence[Cell], workers: int | None, ray_address: str | None
) -> dict[Path, str]:
    """Return the reason for each cell that failed."""
    for cell in cells:
        for folder, config in cell.parts():
            population_file(config)
            if folder.started:
                folder.check_same_run(config)
    pending = [cell for cell in cells if not cell.finished]
    for cell in pending:
        cell.folder.check_can_be_rescored()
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
