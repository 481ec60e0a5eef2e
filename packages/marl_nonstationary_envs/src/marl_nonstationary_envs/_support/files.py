"""Files that are written whole or not at all, carry a version and hold no pickles."""

import io
import json
import math
import os
import re
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from marl_nonstationary_envs._support.checks import shown

ARCHIVE_FORMAT = 1
MAX_GROWTH_BYTES = 256 * 1024**2
"""How much larger than its file an archive may unpack. Ours are not compressed at all."""
_HEADER = "header.json"
_STRING_OR_WORD = re.compile(r'"(?:[^"\\]|\\.)*"|Infinity|NaN')


def strict_json(value: Any, indent: int | None = None, nan: str = "null") -> str:
    """`json.dumps`, with `nan` for NaN, and for infinity a number that any reader takes as it."""
    words, text = {"Infinity": "1e999", "NaN": nan}, json.dumps(value, indent=indent)
    return _STRING_OR_WORD.sub(lambda found: words.get(found[0], found[0]), text)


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
            f"{path} has format {version!s:.20}, and this release reads up to {newest}. Upgrade it."
        )


def load_json(path: Path, newest: int, types: Mapping[str, Any]) -> dict[str, Any]:
    """Read a JSON object in a format up to `newest`, which has keys of these `types`."""
    try:
        document = json.loads(path.read_bytes())
    except (ValueError, RecursionError) as error:
        raise damaged(path, str(error)) from None
    check_format(document, newest, path)
    check_fields(document, types, path)
    return document


def save_archive(
    path: Path, kind: str, header: Mapping[str, Any], arrays: Mapping[str, np.ndarray]
) -> None:
    """Write an `.npz` of the arrays, with a JSON header as one more member."""
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        text = strict_json({"format": ARCHIVE_FORMAT, "kind": kind, **header}, 1, nan="NaN")
        archive.writestr(zipfile.ZipInfo(_HEADER), text)
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)
    write_atomically(path, content.getvalue())


def load_archive(path: Path, kind: str) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """Read back the header and arrays that `save_archive` wrote."""
    content = path.read_bytes()
    try:
        members = _members(content)
        if is_ours := _HEADER in members:
            header = json.loads(members.pop(_HEADER))
            arrays = {name.removesuffix(".npy"): _array(data) for name, data in members.items()}
    except Exception as error:  # zipfile, its codecs and NumPy each fail in ways of their own.
        raise damaged(path, f"it is no whole saved {kind}: {str(error)[:120]}") from None
    if not is_ours:
        raise ValueError(f"{path} {_foreign_archive(members, kind)}")
    check_format(header, ARCHIVE_FORMAT, path)
    if header.get("kind") != kind:
        raise ValueError(f"{path} holds a saved {shown(header.get('kind'))}, not a saved {kind}.")
    return header, arrays


def damaged(path: Path, reason: str) -> ValueError:
    """The error to raise for a stored file that cannot be read."""
    return ValueError(f"{path} is damaged ({' '.join(reason.split())}). Restore it from a copy.")


def check_fields(document: Mapping[str, Any], types: Mapping[str, Any], path: Path) -> None:
    """Raise `ValueError` unless a stored document has these keys, with values of these types."""
    for key, kind in types.items():
        if not isinstance(document.get(key), kind):
            raise damaged(path, f"it has no valid {key!r}")


def _foreign_archive(members: Mapping[str, bytes], kind: str) -> str:
    """What a whole archive without our header is, and what to do with it."""
    if "_stable_baselines3_version" in members:
        return (
            "is a model of Stable-Baselines3, which holds pickles and so is never opened here. "
            "Load it yourself, wrap it in meta_agents.sb3.SampledAgent, and name that as "
            "module:object."
        )
    advice = "Load it yourself, make an agent of it, and name that as module:object."
    if kind == "population":
        advice = "Pass its array to Population, or use a CSV or a file from `meta-bench personas`."
    arrays = all(name.endswith(".npy") for name in members)
    what = (
        "holds plain arrays, as np.savez writes them" if arrays else "is another program's archive"
    )
    return f"{what}, and is not a saved {kind}: this project did not write it. {advice}"


def _members(content: bytes) -> dict[str, bytes]:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        entries = archive.infolist()
        # One wrong length in the directory hides the entries after it, and zipfile never counts.
        end = content.rindex(b"PK\x05\x06")
        if min(len(entries), 0xFFFF) != int.from_bytes(content[end + 10 : end + 12], "little"):
            raise ValueError("its directory is incomplete")
        if sum(entry.file_size for entry in entries) > len(content) + MAX_GROWTH_BYTES:
            raise ValueError(f"unpacking would pass the limit of {MAX_GROWTH_BYTES >> 20} MiB more")
        if any(
            entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
            for entry in entries
        ):
            raise ValueError("its compression is unknown")
        members = {}
        for entry in entries:
            with archive.open(entry) as member:
                members[entry.filename] = member.read(entry.file_size + 1)
        return members


def _array(data: bytes) -> np.ndarray:
    """Read `.npy` content, if it is as long as its own header says."""
    stream, npy = io.BytesIO(data), np.lib.format
    first = npy.read_magic(stream) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if first else npy.read_array_header_2_0)(stream)
    if math.prod(shape) * dtype.itemsize != len(data) - stream.tell():
        raise ValueError("an array is not the size that it claims")
    return np.load(io.BytesIO(data), allow_pickle=False)
