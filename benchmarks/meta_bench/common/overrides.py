"""Reads settings from TOML files and from `--set KEY=VALUE`."""

import os
import re
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from marl_nonstationary_envs.internal import check_format, known_name, read_text, shown
from meta_agents.internal import GAME_KWARGS, KEYS, flatten

SETTINGS_FORMAT = 1


def read_toml(path: Path) -> dict[str, Any]:
    """Read UTF-8 or UTF-16 TOML with any line ends. An optional key `format` is its version."""
    text = read_text(path)
    try:
        document = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{path} is not valid TOML: {error}.{_faulty_line(text, error)}") from None
    check_format({"format": document.pop("format", SETTINGS_FORMAT)}, SETTINGS_FORMAT, path)
    return document


def _faulty_line(text: str, error: Exception) -> str:
    """The line that the parser stopped at, with any invisible character spelled out."""
    place = re.search(r"at line (\d+)", str(error))
    line = text.split("\n")[int(place[1]) - 1] if place else text.rstrip().rpartition("\n")[2]
    hint = " Put Windows paths in 'single quotes', or use /." if "\\" in line else ""
    visible = "".join(
        x if x.isprintable() else f"<U+{ord(x):04X}>" for x in line.expandtabs(1)[:120]
    )
    return f"{hint} The line is: {visible}"


def settings_of_file(table: dict[str, Any], path: Path) -> dict[str, Any]:
    """Flatten a file's table of settings. A population file is looked for beside it first."""
    settings = flatten(table)
    population = settings.get("env.population")
    if isinstance(population, str) and os.path.isfile(path.parent / population):
        settings["env.population"] = str(path.parent / population)
    return settings


def parse_assignments(assignments: Iterable[str], population: str | None = None) -> dict[str, Any]:
    """Read each KEY=VALUE. A value is TOML if it can be, and text otherwise. Add `--population`."""
    settings = {}
    for assignment in assignments:
        key, equals, text = (part.strip() for part in assignment.partition("="))
        if not (key and equals and text):
            raise ValueError(
                f"--set takes KEY=VALUE, such as train.chains=100, not {shown(assignment)}."
            )
        settings[key] = _value(text)
    if population and settings.setdefault("env.population", population) != population:
        raise ValueError("--population and --set env.population disagree. Give one of them.")
    return settings


def env_changes(settings: Mapping[str, Any]) -> dict[str, Any]:
    """The `env.*` settings, without that prefix. Any other key is refused."""
    changes = {}
    for key, value in flatten(settings).items():
        free = key.startswith(f"{GAME_KWARGS}.")
        spelled = key if free else known_name(key, [*KEYS, "env.split"], "setting")
        section, _, name = spelled.partition(".")
        if section != "env":
            raise ValueError(f"{key} was fixed by training. Scoring takes env.* settings only.")
        changes[name] = value
    return changes


def _with_both_digits(found: re.Match[str]) -> str:
    _, whole, fraction = found.groups()
    return f"{whole or 0}.{fraction or 0}" if whole or fraction else found[0]


def _value(text: str) -> Any:
    if text.lower() in ("true", "false"):
        return text.lower() == "true"
    # TOML wants a digit on both sides of a point, which -.5 and 1.e-3 lack. Strings are skipped.
    numbers = r"""("(?:[^"\\]|\\.)*"|'[^']*')|(?<![\w.])(\d*)\.(\d*)"""
    spelled = re.sub(numbers, _with_both_digits, text)
    try:
        value = tomllib.loads(f"value = {spelled}")["value"]
    except (ValueError, RecursionError):
        return text
    return value if isinstance(value, str | int | float | list | dict) else text
