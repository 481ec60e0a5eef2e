"""Runs each cell in a process of its own, so that a crash stops only that cell."""

import multiprocessing
from collections import deque
from collections.abc import Generator, Sequence
from multiprocessing.connection import Connection, wait
from typing import Any

from marl_nonstationary_envs.internal import exit_with_parent
from meta_bench.common.errors import EXPECTED, describe
from meta_bench.run.folder import RunFolder
from meta_bench.sweep.cell_work import advance
from meta_bench.sweep.study import Cell, store_settings


def run_locally(cells: Sequence[Cell], workers: int) -> Generator[tuple[Cell, str | None]]:
    """Yield each cell as it ends, with the reason if it failed."""
    store_settings(cells)
    context, waiting = multiprocessing.get_context("spawn"), deque(cells)
    running: dict[Any, tuple[Cell, Any]] = {}
    try:
        while waiting or running:
            if waiting and len(running) < workers:
                cell = waiting.popleft()
                try:
                    with cell.folder.locked():
                        cell.claim()
                except EXPECTED as error:
                    yield cell, describe(error)
                    continue
                ours, theirs = context.Pipe()
                with theirs:
                    process = context.Process(target=_work, args=(cell.folder, cell.test, theirs))
                    process.start()
                running[ours] = cell, process
                continue
            pipe: Any = wait(list(running))[0]
            cell, process = running.pop(pipe)
            with pipe:
                try:
                    failure = pipe.recv()
                except (EOFError, OSError):
                    process.join()
                    failure = f"Its process died, with exit code {process.exitcode}."
            process.join()
            yield cell, failure
    finally:
        for pipe, (_, process) in running.items():
            pipe.close()
            process.join()


def _work(folder: RunFolder, test: bool, pipe: Connection) -> None:
    exit_with_parent(pipe)
    pipe.send(advance(folder, test))
