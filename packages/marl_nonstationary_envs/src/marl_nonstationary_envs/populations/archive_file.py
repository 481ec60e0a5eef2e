"""A population in one versioned `.npz` file, as `meta-bench personas` writes it."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from marl_nonstationary_envs._support.checks import shown
from marl_nonstationary_envs._support.files import check_fields, damaged, load_archive, save_archive
from marl_nonstationary_envs.populations.population import Population

_LABELS = ("types", "splits", "rules", "lrs")


def save_population(path: Path, population: Population, origin: Mapping[str, Any]) -> None:
    """`origin` says how it was made. If it gives a number of `runs`, their personas take turns."""
    labels = {name: getattr(population, name) for name in _LABELS}
    header = {"version": population.version, **labels, "origin": origin}
    save_archive(path, "population", header, {"personas": population.personas})


def load_population(path: Path) -> Population:
    """Read the file, which names the population."""
    if not os.path.isfile(path):
        raise FileNotFoundError(f"There is no population file {shown(str(path))}. Check the path.")
    header, arrays = load_archive(path, "population")
    check_fields(header, {"version": int, **dict.fromkeys(_LABELS, list | None)}, path)
    if "personas" not in arrays:
        raise damaged(path, "it has no personas")
    labels = {name: header.get(name) for name in _LABELS}
    personas, origin = arrays["personas"], header.get("origin")
    if isinstance(origin, dict) and isinstance(runs := origin.get("runs"), int) and runs > 0:
        labels["runs"] = [index % runs for index in range(len(np.atleast_1d(personas)))]
    return Population(personas, name=path.stem, version=header["version"], **labels)
