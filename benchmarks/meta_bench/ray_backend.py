"""Runs cells on a Ray cluster. Run folders travel with the tasks, so no disk is shared.

A task trains for a few minutes and sends its folder back. A lost node costs only that slice.
"""

import logging
import socket
import tempfile
from collections import deque
from collections.abc import Generator, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from meta_agents.storage import write_atomically
from meta_bench.cell_work import advance
from meta_bench.errors import EXPECTED, describe
from meta_bench.run_folder import RunFolder
from meta_bench.study import Cell

try:
    import ray
except ImportError:
    raise ImportError("--ray needs Ray. Run: pip install ray") from None

SLICE_SECONDS = 300
RETRIES = 3
"""How often Ray starts a slice again after its worker has died."""

Files = dict[str, bytes]


def run_on_ray(cells: Sequence[Cell], address: str) -> Generator[tuple[Cell, str | None]]:
    """Yield each cell as it ends, with the reason if it failed."""
    _check_reachable(address)
    ray.init(address=address, logging_level=logging.ERROR)
    task = ray.remote(num_cpus=1, max_retries=RETRIES)(_work)
    waiting = deque(cells)
    running: dict[Any, tuple[Cell, ExitStack]] = {}
    try:
        while waiting or running:
            # One more than fits, so that an autoscaler sees the demand.
            if waiting and len(running) <= ray.cluster_resources().get("CPU", 0):
                cell, lock, finished_slice = waiting.popleft(), ExitStack(), None
            elif ready := ray.wait(list(running), timeout=5)[0]:
                finished_slice = ready[0]
                cell, lock = running.pop(finished_slice)
            else:
                continue
            try:
                if finished_slice is None:
                    lock.enter_context(cell.folder.locked())
                    cell.claim()
                    failure = None
                else:
                    files, failure = ray.get(finished_slice)
                    _unpack(files, cell.folder.path)
                if failure is None and not cell.finished:
                    running[task.remote(_pack(cell.folder.path), SLICE_SECONDS)] = cell, lock
                    continue
            except (*EXPECTED, ray.exceptions.RayError) as error:
                failure = describe(error)
            lock.close()
            yield cell, failure
    finally:
        ray.shutdown()
        for _, lock in running.values():
            lock.close()


def _check_reachable(address: str) -> None:
    """Fail at once if nothing listens there. Ray itself would keep trying for many minutes."""
    parts = urlsplit(address if "://" in address else f"//{address}")
    if address == "auto":
        return
    if not (parts.hostname and parts.port):
        raise ValueError(f"--ray takes HOST:PORT, ray://HOST:PORT or auto, not {address!r}.")
    try:
        socket.create_connection((parts.hostname, parts.port), timeout=10).close()
    except OSError:
        raise ConnectionError(
            f"No Ray cluster answers at {address}. Start one with `ray start --head`."
        ) from None


def _work(files: Files, seconds: float) -> tuple[Files, str | None]:
    with tempfile.TemporaryDirectory(prefix="meta-bench-") as scratch:
        _unpack(files, Path(scratch))
        failure = advance(RunFolder(Path(scratch)), seconds)
        return _pack(Path(scratch)), failure


def _pack(folder: Path) -> Files:
    paths = [path for path in folder.rglob("*") if path.is_file() and path.name[0] != "."]
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}


def _unpack(files: Files, folder: Path) -> None:
    """Write checkpoints and then results last, since each vouches for the files before it."""
    order = {"checkpoint.npz": 1, "results.json": 2}
    for name in sorted(files, key=lambda name: order.get(Path(name).name, 0)):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        write_atomically(folder / name, files[name])
