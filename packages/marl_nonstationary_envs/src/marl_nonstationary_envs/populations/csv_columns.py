"""The optional columns of a population's CSV, and how to tell a misnamed one from notes."""

import difflib
from collections.abc import Mapping, Sequence
from pathlib import Path

from marl_nonstationary_envs._support.checks import folded, shown
from marl_nonstationary_envs.peers.rules import PEER_RULES
from marl_nonstationary_envs.populations.population import SPLITS

LEARNER_COLUMNS = ("rule", "lr")
OPTIONAL_COLUMNS = ("type", "split", "format", *LEARNER_COLUMNS)
_NAMES = {
    **{column: column for column in OPTIONAL_COLUMNS},
    **dict.fromkeys(("peer_rule", "learner", "learning_rule", "update_rule"), "rule"),
    **dict.fromkeys(("peer_lr", "learning_rate", "step_size", "alpha", "α"), "lr"),
}


def check_notes(rows: Sequence[Mapping[str, str]], used: Sequence[str], path: Path) -> None:
    """Raise `ValueError` if a column that is not `used` seems meant as one that the file lacks."""
    for name in rows[0]:
        words = {folded(row[name]) for row in rows} - {""}
        if name in used or name.startswith(("note", "comment")) or not words:
            continue
        if (meant := _meant_by(folded(name), words)) and meant not in used:
            raise ValueError(
                f"{path}: the column {shown(name)} is unknown. Did you mean {meant!r}? If it holds "
                "notes, start its name with 'note'."
            )


def _meant_by(name: str, words: set[str]) -> str | None:
    """The column whose values these are, or of which this name is a slip or another name."""
    if words <= {*SPLITS, "validation"}:
        return "split"
    if words <= set(PEER_RULES):
        return "rule"
    swapped = [known for known in OPTIONAL_COLUMNS if sorted(known) == sorted(name)]
    near = swapped or difflib.get_close_matches(name, _NAMES, 1, 0.8)
    return _NAMES[near[0]] if near else None
