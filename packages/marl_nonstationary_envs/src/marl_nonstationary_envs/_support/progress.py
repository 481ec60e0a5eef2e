"""The progress bar of anything slow."""

import sys
from collections.abc import Iterable
from typing import Any


def progress_bar(
    items: Iterable[Any], doing: str, total: int, unit: str, at_once: bool = False
) -> Iterable[Any]:
    """The items, with a bar on standard error that appears at once or after two seconds."""
    from tqdm import tqdm

    # In a log file each refresh stays, so they are few.
    pause = 0.1 if getattr(sys.stderr, "isatty", bool)() else 2
    return tqdm(items, doing, total, unit=unit, delay=0 if at_once else 2, mininterval=pause)
