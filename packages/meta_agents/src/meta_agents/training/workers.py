"""Spreads chains over processes, each on one core, without changing any number."""

import multiprocessing
import os
import pickle
import signal
import sys
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import ExitStack, suppress
from functools import partial
from multiprocessing.connection import Connection
from typing import Any, Self

import cloudpickle

from marl_nonstationary_envs.checks import whole_number
from meta_agents.training.one_core import one_core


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

    The processes are spawned, so a script that uses several needs the usual
    `if __name__ == "__main__":` guard. Classes and functions from a notebook are sent by value.
    The processes end when the context does, or when this process dies.
    """

    def __init__(self, count: int = 1) -> None:
        self.count = whole_number(count, "workers", 1, 1024)
        self._stack = ExitStack()
        self._limits: _Limits | None = None
        self._pool: ProcessPoolExecutor | None = None

    def __enter__(self) -> Self:
        self._limits = self._stack.enter_context(_Limits())
        self._limits.renew()
        if self.count > 1:
            context = multiprocessing.get_context("spawn")
            lifeline, held_end = context.Pipe(duplex=False)
            self._greetings, greeter = context.Pipe(duplex=False)
            self._pool = ProcessPoolExecutor(
                self.count, context, _start_worker, (lifeline, greeter)
            )
            self._stack.callback(self._pool.shutdown, cancel_futures=True)
            for end in (self._greetings, greeter, lifeline, held_end):
                self._stack.enter_context(end)
        return self

    def __exit__(self, *exception: object) -> None:
        self._stack.close()
        self._pool = self._limits = None

    def _limit_threads(self) -> None:
        """Hold to one core any library that was loaded after the context was entered."""
        if self._limits is not None:
            self._limits.renew()

    def map(self, function: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
        """Apply `function` to every item, and return the results in order."""
        self._limit_threads()
        if self._pool is None:
            return [function(item) for item in items]
        jobs, call = list(items), partial(_call, _frozen(function))
        size = max(1, len(jobs) // (8 * self.count))
        chunks = [_frozen(jobs[start : start + size]) for start in range(0, len(jobs), size)]
        try:
            return [each for chunk in self._pool.map(call, chunks) for each in pickle.loads(chunk)]
        except BrokenProcessPool:
            if not self._greetings.poll():
                raise ChildProcessError(
                    "The worker processes died while importing your script. Put its work under "
                    'if __name__ == "__main__": and run it from a file, or use workers=1.'
                ) from None
            raise ChildProcessError(
                "A worker process died. It may have been killed, or run out of memory."
            ) from None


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


def _frozen(value: Any) -> bytes:
    """Our own pickling: multiprocessing's would move torch's tensors to shared memory."""
    try:
        return cloudpickle.dumps(value)
    except (pickle.PicklingError, TypeError):  # A script's class may refer to a lock, or the like.
        return pickle.dumps(value)


def _call(frozen_function: bytes, frozen_jobs: bytes) -> bytes:
    try:
        function, jobs = pickle.loads(frozen_function), pickle.loads(frozen_jobs)
    except (ImportError, AttributeError) as error:
        raise ImportError(
            f"A worker process cannot import your code ({error}). Put it in a module on the "
            "Python path, or use workers=1."
        ) from None
    _worker_limits.renew()
    return _frozen([function(job) for job in jobs])


def _start_worker(lifeline: Connection, greeter: Connection) -> None:
    greeter.send_bytes(b"")  # The user's main module has been imported by now.
    exit_with_parent(lifeline)
