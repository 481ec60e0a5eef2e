"""Spreads chains over processes, each on one core, without changing any number."""

import ctypes
import multiprocessing
import os
import pickle
import platform
import signal
import sys
import threading
import uuid
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor
from concurrent.futures.process import BrokenProcessPool
from contextlib import ExitStack, contextmanager, suppress
from functools import lru_cache, partial
from multiprocessing import resource_tracker
from multiprocessing.connection import Connection
from typing import Any, Self

import numpy as np

from marl_nonstationary_envs._support.checks import whole_number
from marl_nonstationary_envs._support.one_core import denormals_flushed, one_core
from marl_nonstationary_envs._support.pickling import pickled


class _Limits(ExitStack):
    """Holds `one_core`, and enters it again if a library with threads has been loaded since."""

    _covered: list[bool] | None = None

    def renew(self) -> None:
        if self._covered != (loaded := [name in sys.modules for name in ("torch", "scipy.linalg")]):
            self._covered = loaded
            self.enter_context(one_core())


_worker_limits = _Limits()


class Workers:
    """A context manager whose `map` runs on `count` processes, or in this one if `count` is 1.

    Classes and functions from a script or a notebook are sent by value, and modules are imported.
    The processes end when the context does, or when this process dies.

    A mapped function runs with denormal floats flushed to zero, and so does, for good, any thread
    that it starts.
    """

    def __init__(self, count: int = 1) -> None:
        self.count = whole_number(count, "workers", 1, 1024)
        if multiprocessing.current_process().daemon:  # Such as a `Pool`'s, it may start no others.
            self.count = 1
        self._stack = ExitStack()
        self._limits: _Limits | None = None
        self._pool: Executor | None = None
        self._warned: dict[Any, Any] = {}

    def __enter__(self) -> Self:
        self._limits = self._stack.enter_context(_Limits())
        self._limits.renew()
        if self.count > 1:
            self._pool = self._stack.enter_context(_process_pool(self.count))
        return self

    def __exit__(self, *exception: object) -> None:
        self._stack.close()
        self._pool = self._limits = None

    @contextmanager
    def computing(self) -> Iterator[None]:
        """Compute in this process as a worker does: on one core, with denormals flushed to zero."""
        if self._limits is None:
            yield
            return
        self._limits.renew()  # A library with threads may have been loaded since.
        with denormals_flushed(), np.errstate(under="ignore"):
            yield

    def map(self, function: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
        """Apply `function` to every item, and return the results in order."""
        if self._pool is not None:
            return list(self._spread(self._pool, function, list(items), chunks_each=8))
        with self.computing():
            return [function(item) for item in items]

    def lazy_map(self, function: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[Any]:
        """`map`, which yields each result as soon as it and those before it are ready."""
        if self._pool is None:
            return (self.map(function, [item])[0] for item in items)
        return self._spread(self._pool, function, list(items), chunks_each=64)

    def _spread(
        self, pool: Executor, function: Callable[[Any], Any], jobs: list[Any], chunks_each: int
    ) -> Iterator[Any]:
        """The jobs' results in order. Each worker gets about `chunks_each` chunks of jobs."""
        call = partial(_call, uuid.uuid4(), pickled(function))
        size = max(1, len(jobs) // (chunks_each * self.count))
        chunks = [pickled(jobs[start : start + size]) for start in range(0, len(jobs), size)]
        try:
            # Not `pool.map`, which cancels jobs on an error: loky then fails to shut down.
            waiting = deque(pool.submit(call, chunk) for chunk in chunks)
            while waiting:
                results, warned = pickle.loads(waiting.popleft().result())
                for text, category, file, line in warned:
                    warnings.warn_explicit(text, category, file, line, registry=self._warned)
                yield from results
        except BrokenProcessPool:
            raise ChildProcessError(
                "A worker process died. It may have been killed, or run out of memory."
            ) from None


@contextmanager
def _process_pool(count: int) -> Iterator[Executor]:
    """The process pool of joblib, whose workers are killed on the way out."""
    from loky import ProcessPoolExecutor

    lifeline, held_end = multiprocessing.Pipe(duplex=False)
    with lifeline, held_end:
        # loky would mistake a large import for a memory leak, and restart the worker.
        no_limit = {"LOKY_MAX_MEMORY_LEAK_SIZE": "1e18"}
        pool = ProcessPoolExecutor(
            count, initializer=_start_worker, initargs=(lifeline,), env=no_limit
        )
        try:
            with _interrupts_held():
                pool.submit(int)  # This starts the workers, which inherit the hold on Ctrl-C.
            yield pool
        finally:
            pool.shutdown(kill_workers=True)


@contextmanager
def _interrupts_held() -> Iterator[None]:
    """Put off any Ctrl-C until the context ends, where the system allows that."""
    if sys.platform == "win32":
        yield
        return
    resource_tracker.ensure_running()  # Starting it later would lift the hold.
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def exit_with_parent(lifeline: Connection) -> None:
    """End this process once the pipe's other end closes, as it does if its holder is killed.

    Ctrl-C is left to the parent.
    """

    def watch() -> None:
        with suppress(EOFError, OSError):
            lifeline.recv_bytes()
        os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


def _call(call_of_map: uuid.UUID, pickled_function: bytes, pickled_jobs: bytes) -> bytes:
    """The jobs' results, and the warnings that they gave, for the parent to show.

    Both ways go by our own pickling: multiprocessing's would move tensors to shared memory.
    """
    with warnings.catch_warnings(record=True) as caught:
        try:
            function, jobs = _function_of(call_of_map, pickled_function), pickle.loads(pickled_jobs)
        except (ImportError, AttributeError) as error:
            raise ImportError(
                f"A worker process cannot import your code ({error}). Put it in a module on the "
                "Python path, or use workers=1."
            ) from None
        _worker_limits.renew()
        with denormals_flushed(), _errors_that_pickle():
            results = [function(job) for job in jobs]
    return pickled((results, [(str(w.message), w.category, w.filename, w.lineno) for w in caught]))


@lru_cache(maxsize=1)
def _function_of(call_of_map: uuid.UUID, pickled_function: bytes) -> Callable[[Any], Any]:
    """One copy of the function serves all the jobs that a call of `map` gives this worker."""
    return pickle.loads(pickled_function)


@contextmanager
def _errors_that_pickle() -> Iterator[None]:
    """Raise an error that the parent could not rebuild as a `RuntimeError`, with its own words."""
    try:
        yield
    except Exception as error:
        try:
            pickle.loads(pickled(error))
        except Exception:
            raise RuntimeError(f"{type(error).__name__}: {error}") from error
        raise


def _start_worker(lifeline: Connection) -> None:
    exit_with_parent(lifeline)
    _keep_freed_memory()


def _keep_freed_memory() -> None:
    """Stop glibc from giving each batch's arrays back to the system, which costs a fifth of play.

    The two thresholds are the highest that it would choose by itself.
    """
    if platform.libc_ver()[0] == "glibc":
        trim_threshold, mmap_threshold, set_option = -1, -3, ctypes.CDLL(None).mallopt
        set_option(trim_threshold, 64 * 1024**2)
        set_option(mmap_threshold, 32 * 1024**2)
