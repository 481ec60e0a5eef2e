"""A scorecard's figure: both seats' scores in each row, beside the published ones."""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from meta_bench.common.figures import legend_below, panels, wrapped
from meta_bench.scorecard.card import REFERENCES, Scorecard


def figure_files(card: Scorecard, stem: str) -> dict[str, bytes]:
    """The PNG and the PDF by name, or nothing if no row was played."""
    if not card.rows:
        return {}
    with tempfile.TemporaryDirectory(prefix="meta-bench-") as scratch:
        _draw(card, Path(scratch, f"{stem}.png"))
        return {path.name: path.read_bytes() for path in sorted(Path(scratch).iterdir())}


def _draw(card: Scorecard, path: Path) -> None:
    places, values = np.arange(len(card.rows)), np.array([x[:4] for x in card.rows.values()]).T
    with panels(path, 1, size=(7, 1.3 + 0.42 * len(places)), pdf=True) as (axes,):
        marks: dict[str, Any] = {
            "Agent": axes.barh(places - 0.18, values[0], 0.36, xerr=values[1], color="C0"),
            "Peers": axes.barh(places + 0.18, values[2], 0.36, xerr=values[3], color="0.75"),
        }
        for (key, title), style in zip(REFERENCES.items(), ("C1D", "C3*"), strict=True):
            found = [card.references.get(row, {}).get(key, {}).get("score") for row in card.rows]
            if any(score is not None for score in found):
                (marks[title],) = axes.plot(np.array(found, float), places - 0.18, style, ms=7)
        axes.axvline(0, color="black", linewidth=0.8)
        axes.set_yticks(places, list(card.rows))
        axes.set(title=wrapped(card.title, 70), ylim=(len(places) - 0.4, -0.6))
        axes.set_xlabel(f"{card.unit}, with 95% intervals")
        legend_below(axes, list(marks.values()), list(marks))
