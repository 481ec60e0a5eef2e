"""What a run's `run.json` holds, and what makes two runs the same."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from marl_nonstationary_envs import Population
from marl_nonstationary_envs._support.files import write_atomically
from marl_nonstationary_envs.internal import is_import_name
from meta_agents import Config, __version__
from meta_agents.configuration.keys import flatten
from meta_agents.storage.definitions import RUN_FORMAT
from meta_agents.training.task_content import task_content
from meta_bench.common.strict_json import strict_json


def population_file(config: Config) -> Path | None:
    """The file that the run's population came from, if it is the user's own."""
    if not isinstance(config.task.population, Population):
        return None
    if not (path := Path(config.env["population"])).is_file():
        if is_import_name(config.env["population"]):
            return None
        raise ValueError(
            "env.population must be a population's name, its file or its module:object."
        )
    return path


def definition_of(config: Config) -> dict[str, Any]:
    """The content of `run.json`, with which `results.json` starts too."""
    definition = {"format": RUN_FORMAT, "version": __version__, **config.to_dict(), "label": None}
    for key, value in flatten(definition["config"]).items():
        if json.loads(strict_json(value)) != json.loads(json.dumps(value)):
            raise ValueError(f"{key} holds NaN, which JSON cannot store. Give another value.")
    definition["fingerprint"] = task_content(config.task)["fingerprint"]
    definition["request"] = config.request
    if config.task.horizon_is_guess:
        definition["horizon_is_guess"] = True
    if isinstance(config.task.population, Population):
        definition["config"]["env"]["population"] = _file_name(config.env["population"])
    return {**definition, "population": config.task.personas.identity()}


def _file_name(population: str) -> str:
    return Path(population).name if os.path.isfile(population) else population


def write_json(path: Path, document: Mapping[str, Any]) -> None:
    """Write a line per top-level key: small, and still easy to read and to diff."""
    lines = [f" {json.dumps(key)}: {strict_json(value)}" for key, value in document.items()]
    write_atomically(path, ("{\n" + ",\n".join(lines) + "\n}\n").encode())


def comparable(definition: Mapping[str, Any]) -> dict[str, Any]:
    """The settings that make two runs the same. A population counts by its content instead."""
    identity = {key: definition[key] for key in ("algo", "env", "seed")}
    settings = flatten(definition["config"])
    return identity | {key: value for key, value in settings.items() if key != "env.population"}


def stored_content(definition: Mapping[str, Any]) -> dict[str, Any]:
    """What a run's definition or an agent file's header records of its `task_content`."""
    content = {
        key: definition[key] for key in ("population_hash", "fingerprint") if key in definition
    }
    if "population" in definition:
        content["population_hash"] = definition["population"]["hash"]
    return content


def pooled_content(definition: Mapping[str, Any]) -> tuple[str | None, str | None]:
    """The population's hash and the fingerprint under which reports pool a run.

    A seed that was added to runs without a fingerprint has their hash as `pooled_as`.
    """
    if "pooled_as" in definition:
        return definition["pooled_as"], None
    content = stored_content(definition)
    return content.get("population_hash"), content.get("fingerprint")


def content_hash(definition: Mapping[str, Any]) -> str | None:
    """`pooled_content` as one word, if the definition records any."""
    return "-".join(filter(None, pooled_content(definition))) or None
