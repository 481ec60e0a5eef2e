"""Turns the failures that a user can fix into short messages."""

import errno
import sys
import traceback
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

EXPECTED = (ValueError, OSError, FloatingPointError, ImportError, MemoryError)

_NOT_THE_USERS = {"meta_bench", "meta_agents", "marl_nonstationary_envs", "click", "numpy", "torch"}


def describe(error: BaseException) -> str:
    """One line on what went wrong."""
    if isinstance(error, OSError) and error.strerror:
        place = f": {error.filename}" if error.filename else ""
        advice = " Free some space." if error.errno in (errno.ENOSPC, errno.EDQUOT) else ""
        text = f"{error.strerror}{place}.{advice}"
    elif isinstance(error, MemoryError):
        text = "Out of memory. Use fewer workers, or lower the batch, chain length or network size."
    else:
        text = str(error) if isinstance(error, EXPECTED) else f"{type(error).__name__}: {error}"
    return " ".join([text, *getattr(error, "__notes__", [])])


@contextmanager
def short_warnings() -> Iterator[None]:
    """Show a `UserWarning` without its place in our source, which is no use to a user."""
    usual = warnings.formatwarning

    def short(message: Warning | str, category: type[Warning], *place: Any, **line: Any) -> str:
        if category is UserWarning:
            return f"Warning: {message}\n"
        return usual(message, category, *place, **line)

    warnings.formatwarning = short
    try:
        yield
    finally:
        warnings.formatwarning = usual


def came_through_user_code(error: BaseException) -> bool:
    """Whether the traceback has a frame of the user's own, which they will want to see."""
    for frame, _ in traceback.walk_tb(error.__traceback__):
        package = frame.f_globals.get("__name__", "").partition(".")[0]
        installed = "site-packages" in Path(frame.f_code.co_filename).parts
        if not (installed or package in _NOT_THE_USERS or package in sys.stdlib_module_names):
            return True
    return False
