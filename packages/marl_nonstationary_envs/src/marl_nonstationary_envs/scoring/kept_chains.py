"""The file in which an unfinished evaluation keeps its chains, so that it can go on."""

import json
import time
from collections.abc import Generator, Iterable, Mapping
from pathlib import Path
from typing import Any

from marl_nonstationary_envs._support.files import check_fields, damaged, load_archive, save_archive
from marl_nonstationary_envs.scoring.outcomes import Outcome
from marl_nonstationary_envs.scoring.scored_chains import CarriedOverError

_KIND = "unfinished evaluation"
_SAVE_SECONDS = 10
_ARRAYS = ("scores", "frequencies")
_PLAIN = ("personas", "white_box", "lookahead_steps", "measures")


class KeptChains:
    """The outcomes of an evaluation's first chains.

    Args:
        identity: What is being evaluated, as plain values. A file with another is refused.
    """

    def __init__(self, path: Path, identity: Mapping[str, Any]) -> None:
        if path.is_dir() or not path.parent.is_dir():
            raise ValueError(f"resume must name a file in a folder that exists, not {path}.")
        self._path, self._identity = path, json.loads(json.dumps(identity, default=repr))
        self.outcomes: list[Outcome] = self._load() if path.exists() else []

    def adding(self, played: Iterable[Outcome]) -> Generator[Outcome, None, None]:
        """Pass further outcomes through, and keep them."""
        saved_at = time.monotonic()
        try:
            for outcome in played:
                self.outcomes.append(outcome)
                if time.monotonic() - saved_at > _SAVE_SECONDS:
                    self._save()
                    saved_at = time.monotonic()
                yield outcome
        except CarriedOverError:  # None of those chains can be trusted.
            self.remove()
            raise
        except BaseException as error:
            self.keep_after(error)
            raise

    def keep_after(self, error: BaseException) -> None:
        """Save the chains so far, and say so in the error."""
        if self.outcomes:
            self._save()
            error.add_note(f"{len(self.outcomes):,} chains are kept. Repeat this to go on.")

    def remove(self) -> None:
        self._path.unlink(missing_ok=True)

    def _save(self) -> None:
        plain = [{name: getattr(x, name) for name in _PLAIN} for x in self.outcomes]
        arrays: dict[str, Any] = {}
        for index, outcome in enumerate(self.outcomes):
            plain[index]["tables"] = {name: list(table) for name, table in outcome.tables.items()}
            arrays |= {f"{index}/{name}": getattr(outcome, name) for name in _ARRAYS}
            for name, table in outcome.tables.items():
                arrays |= {f"{index}/{name}/{column}": x for column, x in table.items()}
        save_archive(self._path, _KIND, {"identity": self._identity, "chains": plain}, arrays)

    def _load(self) -> list[Outcome]:
        header, arrays = load_archive(self._path, _KIND)
        check_fields(header, {"identity": dict, "chains": list}, self._path)
        for key, wanted in self._identity.items():
            if (stored := header["identity"].get(key)) != wanted:
                raise ValueError(
                    f"{self._path} holds chains with {key}={stored!r:.80}, not {wanted!r:.80}. "
                    "Keep the evaluation as it was, or delete that file."
                )
        try:
            return [_outcome(index, plain, arrays) for index, plain in enumerate(header["chains"])]
        except (AttributeError, KeyError, TypeError) as error:
            raise damaged(self._path, f"a chain is incomplete: {error}") from None


def _outcome(index: int, plain: dict[str, Any], arrays: Mapping[str, Any]) -> Outcome:
    tables = {
        name: {column: arrays[f"{index}/{name}/{column}"] for column in columns}
        for name, columns in plain["tables"].items()
    }
    scores = {name: arrays[f"{index}/{name}"] for name in _ARRAYS}
    return Outcome(**plain | scores | {"tables": tables})
