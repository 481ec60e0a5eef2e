"""What a run's `run.json` holds, and under which hashes reports pool it."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from marl_nonstationary_envs import Population
from marl_nonstationary_envs.internal import is_import_name, strict_json, write_atomically
from meta_agents import Config, __version__
from meta_agents.internal import RUN_FORMAT, flatten, task_content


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
    if isinstance(config.task.population, Population) and os.path.isfile(config.env["population"]):
        definition["config"]["env"]["population"] = Path(config.env["population"]).name
    return {**definition, "population": config.task.personas.identity()}


def write_json(path: Path, document: Mapping[str, Any]) -> None:
    """Write a line per top-level key: small, and still easy to read and to diff."""
    lines = [f" {json.dumps(key)}: {strict_json(value)}" for key, value in document.items()]
    write_atomically(path, ("{\n" + ",\n".join(lines) + "\n}\n").encode())


def stored_content(definition: Mapping[str, Any]) -> Mapping[str, Any]:
    """A run's definition or an agent file's header, with the keys of `task_content`."""
    if "population" in definition:
        return {**definition, "population_hash": definition["population"]["hash"]}
    return definition


def pooled_content(definition: Mapping[str, Any]) -> tuple[str | None, str | None]:
    """The population's hash and the fingerprint under which reports pool a run.

    Runs whose fingerprint is unknown, and seeds that were added to them, go by `pooled_as` alone.
    """
    if "pooled_as" in definition:
        return definition["pooled_as"], None
    content = stored_content(definition)
    return content["population_hash"], content["fingerprint"]


def content_hash(definition: Mapping[str, Any]) -> str | None:
    """The parts of `pooled_content` joined by a hyphen, or None if the definition has neither."""
    return "-".join(filter(None, pooled_content(definition))) or None
