"""Reports progress at intervals, during work that may print nothing for a long time."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

FIRST_SECONDS, LONGEST_SECONDS = 5.0, 60.0


@contextmanager
def heartbeat(report: Callable[[], None]) -> Iterator[None]:
    """Call `report` from another thread, with pauses that double up to a minute."""
    stopped = threading.Event()

    def beat() -> None:
        pause = FIRST_SECONDS
        while not stopped.wait(pause):
            report()
            pause = min(2 * pause, LONGEST_SECONDS)

    thread = threading.Thread(target=beat, daemon=True)
    thread.start()
    try:
        yield
    finally:
        stopped.set()
        thread.join()
