"""A scorecard's folder: the rows that are finished, and the files that show them."""

import json
import math
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from marl_nonstationary_envs.internal import damaged, load_json
from meta_agents import __version__
from meta_bench.common.csv_text import csv_bytes
from meta_bench.report.folder import check_replaceable, replace_report
from meta_bench.report.latex import latex
from meta_bench.report.markdown import markdown
from meta_bench.run.definition import write_json
from meta_bench.scorecard.card import REFERENCES, Scorecard
from meta_bench.scorecard.figure import figure_files
from meta_bench.scorecard.scores import Score

SCORECARD_FORMAT = 1
STEM = "scorecard"
_SHOWN_AS = [f"{STEM}.{suffix}" for suffix in ("md", "tex", "csv", "png", "pdf")]
_COLUMNS = ("score", "low", "high", "peer_score", "peer_low", "peer_high", "welfare", "chains")


class ScorecardFolder:
    """It must be empty, or hold a scorecard with this `identity`.

    Attributes:
        rows: The scores so far, which `scorecard.json` holds.
        unfinished: Where the row that is being played keeps its work.
    """

    def __init__(self, path: Path, identity: Mapping[str, Any]) -> None:
        self.path, self._identity = path, json.loads(json.dumps(identity, default=repr))
        self._file, self.unfinished = path / f"{STEM}.json", path / ".unfinished"
        if not self._file.exists() and any(x.name[0] != "." for x in path.iterdir()):
            raise ValueError(f"{path} holds other files. Choose an empty or new --out.")
        check_replaceable(path, _SHOWN_AS)
        self.rows = self._load() if self._file.exists() else {}
        if not self._file.exists():
            shutil.rmtree(self.unfinished, ignore_errors=True)
            self.add({})

    def add(self, rows: Mapping[str, Score]) -> None:
        self.rows |= rows
        header = {"format": SCORECARD_FORMAT, "version": __version__, "identity": self._identity}
        write_json(self._file, header | {"rows": {k: x._asdict() for k, x in self.rows.items()}})

    def show(self, card: Scorecard) -> None:
        """Write the table in every form, and the figure."""
        table, files = card.table(), figure_files(card, STEM)
        figures = [f"{STEM}.pdf"] if files else []
        link = f"\n![The scorecard]({STEM}.png)\n" if files else ""
        files[f"{STEM}.md"] = (markdown("", [table]) + link).encode()
        files[f"{STEM}.tex"] = latex("", [table], figures).encode()
        files[f"{STEM}.csv"] = csv_bytes(
            {"agent": card.label, "game": card.game, "row": name}
            | {column: row.get(column) for column in (*_COLUMNS, "worst_score", "left_out")}
            | {
                f"{key}_{part}": row.get(key, {}).get(part)
                for key in REFERENCES
                for part in ("name", "score")
            }
            for name, row in card.to_dict().items()
        )
        replace_report(self.path, files)
        shutil.rmtree(self.unfinished, ignore_errors=True)

    def _load(self) -> dict[str, Score]:
        stored = load_json(self._file, SCORECARD_FORMAT, {"identity": dict, "rows": dict})
        for key, wanted in self._identity.items():
            if (found := stored["identity"].get(key)) != wanted:
                what = (
                    "another agent, or an edited one" if key == "agent" else f"{key}={found!r:.80}"
                )
                raise ValueError(
                    f"{self.path} holds a scorecard with {what}. Choose another --out."
                )
        try:
            return {name: stored_score(row) for name, row in stored["rows"].items()}
        except (KeyError, TypeError) as error:
            raise damaged(self._file, f"a row is incomplete: {error}") from None


def stored_score(row: Mapping[str, Any]) -> Score:
    """A row of `scorecard.json`, in which a missing interval is null."""
    margins = {key: math.nan for key in ("margin", "peer_margin") if row[key] is None}
    return Score(**{**row, **margins})
