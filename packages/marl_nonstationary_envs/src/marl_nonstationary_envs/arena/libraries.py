"""Imports the arena's libraries late, since they are optional and slow to load."""

import importlib
from importlib import metadata
from typing import Any


def library(module: str) -> Any:
    """Import a module, or raise an `ImportError` that names the extra."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise _extra_is_missing(error) from None


def library_version(distribution: str) -> str:
    """The installed version, found without an import, or an `ImportError` that names the extra."""
    try:
        return metadata.version(distribution)
    except metadata.PackageNotFoundError as error:
        raise _extra_is_missing(error) from None


def _extra_is_missing(error: ImportError) -> ImportError:
    return ImportError(
        f"This needs the extra `arena` ({error}). Install again with [arena] after the wheel's or "
        'the folder\'s path, as in pip install -c constraints.txt ".[arena]" in a clone.'
    )
