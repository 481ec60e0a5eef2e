"""Reads a population from CSV: `persona,type,state,C,D`, with one row per state."""

import csv
import io
import math
import os
import re
import unicodedata
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from marl_nonstationary_envs._support.checks import known_name, real_number, shown
from marl_nonstationary_envs._support.text_files import read_text
from marl_nonstationary_envs.peers.rules import MAX_LR, check_learner, checked_rule_name
from marl_nonstationary_envs.populations.csv_columns import (
    LEARNER_COLUMNS,
    OPTIONAL_COLUMNS,
    check_notes,
)
from marl_nonstationary_envs.populations.population import (
    SUM_TOLERANCE,
    Population,
    checked_split,
)


class Reading(NamedTuple):
    """How to read a file.

    Attributes:
        learners: Whether the columns `rule` and `lr` count.
        strict: Whether what may be a slip is refused. It also labels untyped personas apart.
    """

    learners: bool = True
    strict: bool = True


@dataclass(frozen=True)
class StoredCsv(os.PathLike[str]):
    """A path that is read in the first of `readings` that gives `hash`, or any hash if None."""

    path: str
    hash: str | None
    readings: tuple[Reading, ...]

    def __fspath__(self) -> str:
        return self.path


@dataclass
class _Persona:
    type: str
    split: str
    rule: str | None
    lr: float | None
    rows: dict[str, list[float]] = field(default_factory=dict)


def read_population(
    source: str | os.PathLike[str], state_names: list[str], actions: tuple[str, ...]
) -> Population:
    """Read the file, which names the population. Errors give the line at fault."""
    if not os.path.isfile(path := Path(source)):
        raise FileNotFoundError(f"There is no population file {shown(str(path))}. Check the path.")
    if isinstance(source, StoredCsv):
        for reading in source.readings:
            with suppress(ValueError):
                population = _read(path, state_names, actions, reading)
                if source.hash in (None, population.hash):
                    return population
    return _read(path, state_names, actions, Reading())


def _read(
    path: Path, state_names: list[str], actions: tuple[str, ...], reading: Reading
) -> Population:
    states = {name.casefold(): name for name in state_names}
    personas: dict[str, _Persona] = {}
    spellings: dict[str, str] = {}
    for line, cells in _rows(path, states, actions, reading.strict).items():
        probabilities = {action: cells.pop(action.casefold()) for action in actions}
        row = {k: x for k, x in cells.items() if reading.learners or k not in LEARNER_COLUMNS}
        try:
            _add_row(row, probabilities, personas, spellings, states)
        except ValueError as error:
            raise ValueError(f"{path}, line {line}: {error}") from None
    if not personas:
        raise ValueError(f"{path} has a header but no personas. Add one row per state.")
    for name, persona in personas.items():
        if missing := [state for state in states.values() if state not in persona.rows]:
            raise ValueError(f"{path}: persona {shown(name)} has no row for {missing[0]}. Add one.")
    splits = [persona.split for persona in personas.values()]
    types = [persona.type for persona in personas.values()]
    untyped = "untyped" if reading.strict and any(types) else "all"
    return Population(
        [[persona.rows[state] for state in states.values()] for persona in personas.values()],
        types=[label or untyped for label in types],
        splits=splits if all(splits) else None,
        name=path.stem,
        rules=[persona.rule for persona in personas.values()],
        lrs=[persona.lr for persona in personas.values()],
    )


def _split_named(cell: str) -> str:
    return "val" if cell.strip().lower() == "validation" else checked_split(cell)


def _add_row(
    row: dict[str, str],
    cells: dict[str, str],
    personas: dict[str, _Persona],
    spellings: dict[str, str],
    states: dict[str, str],
) -> None:
    """Add a row's labels, and the `cells` that give each action's probability."""
    formats = ("1", "2") if row.keys() & LEARNER_COLUMNS else ("1",)
    if row.get("format", "1") not in formats:
        raise ValueError(
            "this release reads format 1, and format 2, which has a column rule or lr. This is "
            f"neither: its format is {shown(row['format'])}."
        )
    if row.get("format") == "1" and any(map(row.get, LEARNER_COLUMNS)):
        raise ValueError("format 1 has no rule or lr. Set the format to 2, or rename them.")
    if not row["persona"]:
        raise ValueError("the persona is empty. Name it on every row.")
    # Labels that differ only in letter case are one label, spelled as it first was.
    label = spellings.setdefault(row.get("type", "").casefold(), row.get("type", ""))
    split = _split_named(row["split"]) if "split" in row else ""
    rule = checked_rule_name(row["rule"]) if row.get("rule") else None
    lr = _step_size(row["lr"]) if row.get("lr") else None
    check_learner(rule, lr or 0, True, "lr")
    persona = personas.setdefault(row["persona"].casefold(), _Persona(label, split, rule, lr))
    if (persona.rule, persona.lr) != (rule, lr):
        raise ValueError(
            f"persona {shown(row['persona'])} changes its rule or lr. Repeat them on every row."
        )
    if (persona.type, persona.split) != (label, split):
        raise ValueError(f"persona {shown(row['persona'])} changes its type or split. Keep to one.")
    state = states.get(row["state"].casefold()) or known_name(
        row["state"], states.values(), "state"
    )
    if state in persona.rows:
        raise ValueError(
            f"persona {shown(row['persona'])} has state {state} twice. Remove one row."
        )
    probabilities = [_probability(text, action) for action, text in cells.items()]
    if abs(sum(probabilities) - 1) > SUM_TOLERANCE:
        raise ValueError(f"the probabilities sum to {sum(probabilities):g}. Make them sum to 1.")
    persona.rows[state] = probabilities


def _step_size(text: str) -> float:
    if re.fullmatch(r"[1-9]\d{0,2},\d{3}", text):
        raise ValueError(f"lr {text} may have a decimal comma or thousands. Write it with a point.")
    try:
        return real_number(float(text.replace(",", ".")), "lr", 0, MAX_LR)
    except ValueError:
        raise ValueError(f"lr must be a number from 0 to {MAX_LR:g}, not {shown(text)}.") from None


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


def _rows(
    path: Path, states: dict[str, str], actions: tuple[str, ...], strict: bool
) -> dict[int, dict[str, str]]:
    """The cells of our columns in each filled row, by its line. An action's name comes first."""
    required = ["persona", "state", *(action.casefold() for action in actions)]
    if len(set(required)) != len(required):
        raise ValueError(f"{path} cannot have an action called persona or state. Rename it.")
    header, delimiter, lines = _header(path, required, actions)
    used = [name for name in header if name in (*required, *OPTIONAL_COLUMNS)]
    for name in used:
        if used.count(name) > 1:
            clash = ", which is an action" if name in required[2:] else ""
            raise ValueError(f"{path} has two columns of the same name, {name!r}{clash}. Keep one.")
    rows = {}
    for line, cells in lines:
        row = dict.fromkeys(header, "") | dict(zip(header, cells, strict=False))
        is_comment = cells[0].startswith("#") and row["state"].casefold() not in states
        if is_comment or [cell.casefold() for cell in cells] == header:
            continue
        if any(cells[len(header) :]):
            raise ValueError(
                f"{path}, line {line}: there are more cells than columns. Put quotes around "
                f"a value that holds {delimiter!r}."
            )
        rows[line] = row
    if strict and rows:
        marked = [line for line, row in rows.items() if row[header[0]].startswith("#")]
        if 0 < len(marked) < len(rows):
            raise ValueError(
                f"{path}, line {marked[0]}: a row that starts with # may be a comment or a "
                "persona. Delete the row, or its #."
            )
        check_notes(list(rows.values()), used, path)
    return {line: {name: row[name] for name in used} for line, row in rows.items()}


def _header(
    path: Path, required: list[str], actions: tuple[str, ...]
) -> tuple[list[str], str, Iterator[tuple[int, list[str]]]]:
    """Find the header under any title. Return it, its delimiter and the lines after it."""
    text = unicodedata.normalize("NFC", read_text(path))
    for delimiter in ",;\t|":
        lines = _split(text, delimiter)
        for _, cells in lines:
            if set(required) <= set(header := [cell.casefold() for cell in cells]):
                return header, delimiter, lines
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
