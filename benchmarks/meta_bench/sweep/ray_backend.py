"""Runs cells on a Ray cluster. Run folders travel with the tasks, so no disk is shared.

A task trains for a few minutes and sends its folder back. A lost node costs only that slice.
"""

import importlib.util
import logging
import math
import socket
import tempfile
from collections import deque
from collections.abc import Generator, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from marl_nonstationary_envs.internal import write_atomically
from meta_bench.common.errors import EXPECTED, describe
from meta_bench.common.machine import bytes_per_worker
from meta_bench.run.folder import RunFolder
from meta_bench.sweep.cell_work import advance
from meta_bench.sweep.study import Cell, store_settings

try:
    import ray
except ImportError:
    raise ModuleNotFoundError('--ray needs Ray. Run: pip install "ray[client]"') from None

SLICE_SECONDS = 300
RETRIES = 3
"""How often a slice starts again after its worker has died, or run out of memory."""

Files = dict[str, bytes]


def run_on_ray(cells: Sequence[Cell], address: str) -> Generator[tuple[Cell, str | None]]:
    """Yield each cell as it ends, with the reason if it failed."""
    _connect(address)
    # Ray would repeat a task that runs out of memory for ever, unless it may repeat none.
    task = ray.remote(num_cpus=1, max_retries=0)(_work)
    waiting = deque(cells)
    running: dict[Any, tuple[Cell, ExitStack, int]] = {}
    try:
        _check_memory(cells)
        store_settings(cells)
        while waiting or running:
            # One more than fits, so that an autoscaler sees the demand.
            if waiting and len(running) <= ray.cluster_resources().get("CPU", 0):
                cell, lock, deaths, finished_slice = waiting.popleft(), ExitStack(), 0, None
            elif ready := ray.wait(list(running), timeout=5)[0]:
                finished_slice = ready[0]
                cell, lock, deaths = running.pop(finished_slice)
            else:
                continue
            try:
                if finished_slice is None:
                    lock.enter_context(cell.folder.locked())
                    cell.claim()
                    failure = None
                else:
                    failure, deaths = _collect(finished_slice, cell, deaths)
                if failure is None and not cell.finished:
                    sized = task.options(memory=bytes_per_worker(cell.config))
                    job = sized.remote(_pack(cell.folder.path), cell.test, SLICE_SECONDS)
                    running[job] = cell, lock, deaths
                    continue
            except (*EXPECTED, ray.exceptions.RayError) as error:
                failure = describe(error)
            lock.close()
            yield cell, failure
    finally:
        ray.shutdown()
        for _, lock, _ in running.values():
            lock.close()


def _check_memory(cells: Sequence[Cell]) -> None:
    """Refuse a cell that no node has the memory for, since Ray would wait for one for ever."""
    nodes = [node["Resources"] for node in ray.nodes() if node.get("Alive")]
    offers = [x.get("memory", math.inf) for x in nodes or [ray.cluster_resources()] if x.get("CPU")]
    for cell in cells:  # With no node that works, an autoscaler may yet start one of any size.
        if (needed := bytes_per_worker(cell.config)) > (most := max(offers, default=math.inf)):
            raise ValueError(
                f"{cell.folder.path} needs about {needed / 1024**3:,.1f} GiB of memory, and the "
                f"cluster's largest node has {most / 1024**3:,.1f} GiB. Start a larger node, or "
                "lower env.episodes_per_update, env.horizon, env.chain_length or policy.hidden."
            )


def _collect(finished_slice: Any, cell: Cell, deaths: int) -> tuple[str | None, int]:
    """Store a slice's files. Return its failure, and how often in a row its worker has died."""
    try:
        files, failure = ray.get(finished_slice)
    except ray.exceptions.RayError as error:
        if isinstance(error, ray.exceptions.RayTaskError) or deaths == RETRIES:
            raise
        return None, deaths + 1
    _unpack(files, cell.folder.path)
    return failure, 0


def _connect(address: str) -> None:
    remote = address.startswith("ray://")
    if remote and importlib.util.find_spec("grpc") is None:
        raise ImportError('A ray:// address needs Ray\'s client. Run: pip install "ray[client]"')
    _check_reachable(address)
    try:
        ray.init(address=address, logging_level=logging.ERROR)
    except (ConnectionError, RuntimeError, ValueError) as error:
        message = f"Ray cannot use {address}: {error}"
        if not remote:
            message += (
                " HOST:PORT and auto work only on a node of the cluster. From any other machine, "
                "use ray://HOST:10001."
            )
        raise ConnectionError(message) from None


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


def _work(files: Files, test: bool, seconds: float) -> tuple[Files, str | None]:
    with tempfile.TemporaryDirectory(prefix="meta-bench-") as scratch:
        _unpack(files, Path(scratch))
        failure = advance(RunFolder(Path(scratch)), test, seconds)
        # A file that came along may have been edited at home since, so only changes go back.
        packed = _pack(Path(scratch))
        return {name: x for name, x in packed.items() if x != files.get(name)}, failure


def _pack(folder: Path) -> Files:
    paths = [path for path in folder.rglob("*") if path.is_file() and path.name[0] != "."]
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}


def _unpack(files: Files, folder: Path) -> None:
    """Write checkpoints and then results last, since each implies that earlier files exist."""
    order = {"checkpoint.npz": 1, "validation.json": 2, "results.json": 2}
    for name in sorted(files, key=lambda name: order.get(Path(name).name, 0)):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        write_atomically(folder / name, files[name])
