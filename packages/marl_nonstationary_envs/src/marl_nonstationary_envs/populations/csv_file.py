"""Reads a population from CSV: `persona,type,state,C,D`, with one row per state."""

import csv
import difflib
import io
import math
import os
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from marl_nonstationary_envs.checks import known_name, shown
from marl_nonstationary_envs.games.matrix import MatrixGame
from marl_nonstationary_envs.populations.population import (
    SUM_TOLERANCE,
    Population,
    checked_split,
)
from marl_nonstationary_envs.text_files import UNREADABLE, read_text

CSV_FORMAT = "1"
"""The value of the optional column `format`. A file without it has this format."""

_OPTIONAL_COLUMNS = ("type", "split", "format")


@dataclass
class _Persona:
    type: str
    split: str
    rows: dict[str, list[float]] = field(default_factory=dict)


def read_population(path: Path, game: MatrixGame) -> Population:
    """Read the file, which names the population. Errors give the line at fault."""
    if not os.path.isfile(path):
        raise FileNotFoundError(f"There is no population file {shown(str(path))}. Check the path.")
    states = {name.casefold(): name for name in game.state_names}
    personas: dict[str, _Persona] = {}
    spellings: dict[str, str] = {}
    for line, row in _rows(path, game.action_names):
        try:
            _add_row(row, personas, spellings, states, game.action_names)
        except ValueError as error:
            raise ValueError(f"{path}, line {line}: {error}") from None
    if not personas:
        raise ValueError(f"{path} has a header but no personas. Add one row per state.")
    for name, persona in personas.items():
        if missing := [state for state in states.values() if state not in persona.rows]:
            raise ValueError(f"{path}: persona {shown(name)} has no row for {missing[0]}. Add one.")
    splits = [persona.split for persona in personas.values()]
    return Population(
        [[persona.rows[state] for state in states.values()] for persona in personas.values()],
        types=[persona.type for persona in personas.values()],
        splits=splits if all(splits) else None,
        name=path.stem,
    )


def _add_row(
    row: dict[str, str],
    personas: dict[str, _Persona],
    spellings: dict[str, str],
    states: dict[str, str],
    actions: tuple[str, ...],
) -> None:
    if row.get("format", CSV_FORMAT) != CSV_FORMAT:
        raise ValueError(f"this release reads format {CSV_FORMAT}, not {shown(row['format'])}.")
    if UNREADABLE in "".join(row.values()):
        raise ValueError("some letters are in an unknown encoding. Save the file as CSV UTF-8.")
    if not row["persona"]:
        raise ValueError("the persona is empty. Name it on every row.")
    # Labels that differ only in letter case are one label, spelled as it first was.
    label = spellings.setdefault(row.get("type", "").casefold(), row.get("type") or "all")
    split = checked_split(row["split"]) if "split" in row else ""
    persona = personas.setdefault(row["persona"].casefold(), _Persona(label, split))
    if (persona.type, persona.split) != (label, split):
        raise ValueError(f"persona {shown(row['persona'])} changes its type or split. Keep to one.")
    state = states.get(row["state"].casefold()) or known_name(
        row["state"], states.values(), "state"
    )
    if state in persona.rows:
        raise ValueError(
            f"persona {shown(row['persona'])} has state {state} twice. Remove one row."
        )
    probabilities = [_probability(row[action.casefold()], action) for action in actions]
    if abs(sum(probabilities) - 1) > SUM_TOLERANCE:
        raise ValueError(f"the probabilities sum to {sum(probabilities):g}. Make them sum to 1.")
    persona.rows[state] = probabilities


def _probability(text: str, action: str) -> float:
    """No probability has a thousands separator, so a comma in one is the decimal mark."""
    plain = text.replace(",", ".").removesuffix("%").strip()
    try:
        number = float(f"{plain}e-2" if text.endswith("%") else plain)
    except ValueError:
        number = math.nan
    if not 0 <= number <= 1:
        raise ValueError(f"{action} must be a probability from 0 to 1, not {shown(text)}.")
    return number


def _rows(path: Path, actions: tuple[str, ...]) -> Iterator[tuple[int, dict[str, str]]]:
    """Find the header under any title and delimiter, and yield the filled rows with their lines."""
    text = unicodedata.normalize("NFC", read_text(path))
    required = ["persona", "state", *(action.casefold() for action in actions)]
    for delimiter in ",;\t|":
        lines = _split(text, delimiter)
        for _, cells in lines:
            header = [cell.casefold() for cell in cells]
            if set(required) <= set(header):
                break
        else:
            continue
        used = [name for name in header if name in (*required, *_OPTIONAL_COLUMNS)]
        if len(used) != len(set(used)):
            raise ValueError(f"{path} has two columns of the same name. Remove one.")
        for name in set(header) - set(used):
            for meant in difflib.get_close_matches(
                name, set(_OPTIONAL_COLUMNS) - set(used), 1, 0.75
            ):
                raise ValueError(
                    f"{path} has a column {shown(name)}. Did you mean {meant!r}? Rename it."
                )
        for line, cells in lines:
            if any(cells[len(header) :]):
                raise ValueError(
                    f"{path}, line {line}: there are more cells than columns. Put quotes around "
                    f"a value that holds {delimiter!r}."
                )
            if [cell.casefold() for cell in cells] != header:
                named = dict(zip(header, cells, strict=False))
                yield line, {name: named.get(name, "") for name in used}
        return
    raise ValueError(
        f"{path} has no header for this game. It must be a CSV file with the columns "
        f"persona,type,state,{','.join(actions)}."
    )


def _split(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        for row in reader:
            cells = [cell.strip() for cell in row]
            if any(cells) and not (cells[0].startswith("#") and len(cells) < 4):
                yield reader.line_num, cells
    except csv.Error as error:
        raise ValueError(
            f"Line {reader.line_num} is not CSV ({error}). Check its quotes."
        ) from None
