"""A scorecard's content: its rows, the published scores beside them, and its table."""

import json
import math
import textwrap
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from typing import Any

from marl_nonstationary_envs.internal import MeanAuc, aligned
from meta_bench.report.tables import Table
from meta_bench.scorecard.scores import Score

REFERENCES = {"best_script": "Best script", "best_published": "Best published"}
_INTERVALS = (
    "Brackets are 95% intervals for this agent: over the draw of personas, or against agents "
    "over the luck of the chains. The welfare is the sum over all seats."
)


@cache
def published_references() -> dict[str, Any]:
    """By game and row, the name and the score of each of `REFERENCES` that has been published."""
    return json.loads(files(__package__).joinpath("references.json").read_text("utf-8"))["games"]


@dataclass(frozen=True)
class Scorecard:
    """What `scorecard` measured. It prints as a table.

    Attributes:
        unit: What the scores measure, such as the reward per step.
        rows: The `Score` of each row that was played.
        left_out: The reason for each row that was asked for, and could not be played.
        references: The published scores by row, if the task is the game's usual one.
        white_box: Whether the agent reads its peers' parameters.
    """

    label: str
    game: str
    unit: str
    rows: dict[str, Score]
    left_out: dict[str, str]
    references: Mapping[str, Any]
    white_box: bool = False

    @property
    def title(self) -> str:
        return f"{self.label}{'†' if self.white_box else ''} on {self.game}"

    def to_dict(self) -> dict[str, dict[str, Any]]:
        """Each row as plain values. One that was left out has no scores, and says why."""
        played = {name: self._plain(name, score) for name, score in self.rows.items()}
        empty = {"score": None, "peer_score": None}
        return played | {name: empty | {"left_out": why} for name, why in self.left_out.items()}

    def table(self) -> Table:
        lines = [["Row", "Agent", "Peers", "Welfare", *REFERENCES.values()]]
        for name, score in self.rows.items():
            own, peers = _with_interval(*score[:2]), _with_interval(*score[2:4])
            found = [self.references.get(name, {}).get(key) for key in REFERENCES]
            beside = [f"{x['score']:z.2f} ({x['name']})" if x else "" for x in found]
            lines.append([name, own, peers, f"{score.welfare:z.2f}", *beside])
        columns = [column for column in zip(*lines, strict=True) if any(column[1:])]
        lines = [list(line) for line in zip(*columns, strict=True)]
        return Table(self.title, lines, f"Scores are the {self.unit}. {_INTERVALS}", self._notes())

    def __str__(self) -> str:
        table = self.table()
        parts = [
            table.title,
            aligned(table.lines) if table.lines else "",
        ]
        notes = (textwrap.fill(note, 100) for note in (table.introduction, *table.notes))
        return "\n".join(filter(None, [*parts, *notes]))

    def _plain(self, name: str, score: Score) -> dict[str, Any]:
        def ends(prefix: str, mean: float, margin: float) -> dict[str, float | None]:
            low, high = (None, None) if math.isnan(margin) else (mean - margin, mean + margin)
            return {f"{prefix}score": mean, f"{prefix}low": low, f"{prefix}high": high}

        values = ends("", *score[:2]) | ends("peer_", *score[2:4])
        others = dict(list(score._asdict().items())[4:])
        return (
            values
            | {k: x for k, x in others.items() if x is not None}
            | self.references.get(name, {})
        )

    def _notes(self) -> list[str]:
        notes = [
            f"Of the rivals, it earns least against {x.worst_rival}: {x.worst_score:z.2f}."
            for x in self.rows.values()
            if x.worst_rival
        ]
        if met := [name for name, score in self.rows.items() if not score.held_out]:
            notes.append(f"Not held out: the agent has met personas of {', '.join(met)}.")
        if self.white_box:
            notes.append("† reads its peers' parameters at test time.")
        return notes + [f"Left out: {name}. {why}" for name, why in self.left_out.items()]


def _with_interval(mean: float, margin: float) -> str:
    return str(MeanAuc(mean, None if math.isnan(margin) else margin))
