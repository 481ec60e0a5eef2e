"""Files that are written whole or not at all, carry a version and hold no pickles."""

import io
import json
import os
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

ARCHIVE_FORMAT = 1
_HEADER = "header.json"


def write_atomically(path: Path, content: bytes) -> None:
    """Replace the file in one step. If writing fails, the old file stays and nothing is left."""
    partial = path.with_name(f".{path.name}.partial")
    try:
        with partial.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        partial.unlink(missing_ok=True)


def check_format(document: object, newest: int, path: Path) -> None:
    """Raise `ValueError` unless `document` is a mapping in a format that this release reads."""
    version = document.get("format") if isinstance(document, dict) else None
    if not isinstance(version, int) or version < 1:
        raise ValueError(f"{path} has no format version, so this project did not write it.")
    if version > newest:
        raise ValueError(
            f"{path} has format {version}, and this release reads up to {newest}. Upgrade it."
        )


def save_archive(
    path: Path, kind: str, header: Mapping[str, Any], arrays: Mapping[str, np.ndarray]
) -> None:
    """Write an `.npz` of the arrays, with a JSON header as one more member."""
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        text = json.dumps({"format": ARCHIVE_FORMAT, "kind": kind, **header}, indent=1)
        archive.writestr(zipfile.ZipInfo(_HEADER), text)
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)
    write_atomically(path, content.getvalue())


def load_archive(path: Path, kind: str) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """Read back the header and arrays that `save_archive` wrote."""
    try:
        with zipfile.ZipFile(path) as archive:
            header = json.loads(archive.read(_HEADER))
            arrays = {
                name.removesuffix(".npy"): np.load(
                    io.BytesIO(archive.read(name)), allow_pickle=False
                )
                for name in archive.namelist()
                if name != _HEADER
            }
    except (zipfile.BadZipFile, KeyError, ValueError, EOFError) as error:
        raise ValueError(
            f"{path} is damaged, or is no saved {kind} ({error}). Restore it from a copy."
        ) from None
    check_format(header, ARCHIVE_FORMAT, path)
    if header.get("kind") != kind:
        raise ValueError(f"{path} holds a saved {header.get('kind')}, not a saved {kind}.")
    return header, arrays
