"""A report's folder, in which only what a report wrote is ever replaced or removed."""

import hashlib
import json
import re
from collections.abc import Iterable, Mapping
from pathlib import Path

from marl_nonstationary_envs._support.files import (
    check_fields,
    check_format,
    damaged,
    write_atomically,
)

MANIFEST = ".report.json"
"""It lists the name and the hash of each file that the report wrote."""
_MANIFEST_FORMAT = 1
_OPENINGS = {
    "report.md": rb"# Results\s+AUC is the (score summed|mean over training seeds)",
    "report.tex": rb"\\documentclass\{article\}\s+% To use a table or a figure in your paper",
    "runs.csv": rb"condition,method,algo,env,seed,population_hash,auc,",
    "curves.csv": rb"condition,method,algo,env,seed,population_hash,type,",
}
TEXT_FILES = tuple(_OPENINGS)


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
        return {name: _digest(present[name].read_bytes()) for name in _unlisted_report(present)}
    try:
        manifest = json.loads(present[MANIFEST].read_bytes())
    except (ValueError, RecursionError) as error:
        raise damaged(present[MANIFEST], str(error)) from None
    check_format(manifest, _MANIFEST_FORMAT, present[MANIFEST])
    check_fields(manifest, {"files": list}, present[MANIFEST])
    listed = [name for name in present if any(name in entry for entry in manifest["files"])]
    digests = {name: _digest(present[name].read_bytes()) for name in listed}
    return {name: digest for name, digest in digests.items() if [name, digest] in manifest["files"]}


def _unlisted_report(present: Mapping[str, Path]) -> list[str]:
    """The files of a report without a manifest: its texts, and the plots that its page shows."""
    texts = [
        name
        for name, opening in _OPENINGS.items()
        if name in present and re.match(opening, present[name].read_bytes())
    ]
    page = present["report.md"].read_text("utf-8", "replace") if "report.md" in texts else ""
    stems = re.findall(r"^!\[([\w-]+)\]\(\1\.png\)$", page, re.MULTILINE)
    plots = [stem + suffix for stem in stems for suffix in (".png", ".pdf")]
    return texts + [x for x in plots if x in present and b"Matplotlib" in present[x].read_bytes()]


def _digest(content: bytes) -> str:
    """A short hash that ignores the changes to line ends that Git may make."""
    return hashlib.sha256(content.replace(b"\r\n", b"\n")).hexdigest()[:16]
