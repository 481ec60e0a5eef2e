"""A report's folder, in which only what a report wrote is ever replaced or removed."""

import hashlib
import json
from collections.abc import Iterable, Mapping
from pathlib import Path

from marl_nonstationary_envs.internal import load_json, write_atomically
from meta_agents.internal import unlisted_report

MANIFEST = ".report.json"
"""It lists the name and the hash of each file that the report wrote."""
_MANIFEST_FORMAT = 1
TEXT_FILES = ("report.md", "report.tex", "runs.csv", "curves.csv")


def check_replaceable(folder: Path, names: Iterable[str]) -> None:
    """Raise `ValueError` if a file with one of these names is not as a report left it."""
    own = _own_files(folder)
    if others := [name for name in names if name not in own and (folder / name).exists()]:
        raise ValueError(
            f"The report would replace {', '.join(others)} in {folder}, which you made or "
            "changed. Move that away, or choose another --out."
        )


def replace_report(folder: Path, files: Mapping[str, bytes]) -> None:
    """Write these files. Remove an earlier report's others, which would pass for this one's."""
    check_replaceable(folder, files)
    earlier, written = _own_files(folder), {name: _digest(x) for name, x in files.items()}
    folder.mkdir(parents=True, exist_ok=True)
    _write_manifest(folder, [*earlier.items(), *written.items()])  # A crash may leave either.
    for name, content in files.items():
        write_atomically(folder / name, content)
    for name in earlier.keys() - files.keys():
        (folder / name).unlink()
    _write_manifest(folder, list(written.items()))


def _write_manifest(folder: Path, entries: list[tuple[str, str]]) -> None:
    document = {"format": _MANIFEST_FORMAT, "files": entries}
    write_atomically(folder / MANIFEST, f"{json.dumps(document)}\n".encode())


def _own_files(folder: Path) -> dict[str, str]:
    """The hash of each file that a report wrote here and that is unchanged, by its name."""
    present = {path.name: path for path in folder.glob("*") if path.is_file()}
    if MANIFEST not in present:
        return {name: _digest(present[name].read_bytes()) for name in unlisted_report(present)}
    manifest = load_json(present[MANIFEST], _MANIFEST_FORMAT, {"files": list})
    listed = [name for name in present if any(name in entry for entry in manifest["files"])]
    digests = {name: _digest(present[name].read_bytes()) for name in listed}
    return {name: digest for name, digest in digests.items() if [name, digest] in manifest["files"]}


def _digest(content: bytes) -> str:
    """A short hash that ignores the changes to line ends that Git may make."""
    return hashlib.sha256(content.replace(b"\r\n", b"\n")).hexdigest()[:16]
