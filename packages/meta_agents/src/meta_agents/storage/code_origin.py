"""Keeps the code that came with a stranger's run from being imported unasked."""

import sys
from collections.abc import Iterable, Iterator
from importlib.machinery import PathFinder
from pathlib import Path


def check_code_origin(names: Iterable[object], folder: Path, trust_code: bool) -> None:
    """Refuse `module:object` names whose code lies in a run's `folder`, unless it is trusted.

    Nothing is imported to find out. With `trust_code`, the folder joins the Python path.
    """
    folder = folder.resolve()
    for name in names:
        if not (isinstance(name, str) and ":" in name):
            continue
        files = _files_run_by_importing(name.partition(":")[0], [*sys.path, str(folder)])
        if not any(file.is_relative_to(folder) for file in files):
            continue
        if not trust_code:
            raise ValueError(
                f"{name} is code that came with the run in {folder}. Read it, and if you trust "
                "it, pass --trust-code (in Python, trust_code=True)."
            )
        if str(folder) not in sys.path:
            sys.path.append(str(folder))


def _files_run_by_importing(module: str, search: list[str]) -> Iterator[Path]:
    parts = module.split(".")
    for count, part in enumerate(parts, 1):
        # By its last part alone, since a dotted name's finder wants the parent imported.
        if (spec := PathFinder.find_spec(part, search)) is None:
            return
        if spec.origin and ".".join(parts[:count]) not in sys.modules:
            file = Path(spec.origin)
            yield from (file.resolve(), file.parent.resolve() / file.name)
        places = [Path(entry, part) for entry in search]
        search = [str(place) for place in places if place.is_dir()]
