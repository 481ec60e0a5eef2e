"""A run's stored definition: what `run.json` and the header of an agent file both hold."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from marl_nonstationary_envs import Population
from marl_nonstationary_envs.internal import (
    check_fields,
    is_users_game,
    load_archive,
    load_json,
    load_population,
    stored_task,
)
from meta_agents.configuration.keys import flatten
from meta_agents.storage import migrations
from meta_agents.storage.code_origin import check_code_origin


def read_definition(path: Path) -> dict[str, Any]:
    """Read a `run.json`, or the same part of a `results.json`."""
    run = load_json(path, migrations.RUN_FORMAT, {"population": dict})
    check_fields(run["population"], {"name": str, "hash": str}, path)
    if "trained_on" in run:
        check_fields(run, {"trained_on": dict}, path)
    _check_definition(run, path)
    migrations.upgrade_run(run)
    return run


def read_results(path: Path) -> dict[str, Any]:
    """Read a `results.json`."""
    results = read_definition(path)
    if not {"train", "val", "test"} <= results.keys():
        raise ValueError(f"{path} is damaged: it has no scores. Restore it.")
    migrations.upgrade_scores(results, lambda: population_of(results, path.parent))
    return results


def read_agent(path: Path) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """Read an agent file's header and its arrays."""
    header, state = load_archive(path, "agent")
    _check_definition(header, path)
    migrations.upgrade_agent(header)
    return header, state


def _check_definition(document: Mapping[str, Any], path: Path) -> None:
    check_fields(document, {"algo": str, "env": str, "seed": int, "config": dict}, path)
    config = document["config"]
    check_fields(config, dict.fromkeys(["env", "train", "policy", *config], dict), path)
    check_fields(config["env"], {"population": str, "peer_rule": str}, path)


def env_settings(run: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """The settings of a run's task, with its folder's copy of any population file."""
    settings = run["config"]["env"]
    copy = folder / "population" / settings["population"]
    if not copy.is_file():
        return settings
    return settings | {"population": migrations.stored_csv(str(copy), run["population"]["hash"])}


def population_of(run: Mapping[str, Any], folder: Path) -> Population | None:
    """A run's population, if it is at hand. No code of a user's, or a stranger's, is imported."""
    try:
        settings = env_settings(run, folder) | {"peer_rule": None}
        if is_users_game(run["env"]):
            population = load_population(Path(settings["population"]))
        else:
            population = stored_task(run["env"], settings).personas
    except (ValueError, OSError, ImportError, MemoryError):
        return None
    return population if population.hash == run["population"]["hash"] else None


def check_agreement(header: Mapping[str, Any], agent_file: Path, definition_file: Path) -> None:
    """Refuse an agent whose header is not the definition that a reader of its folder sees."""
    ours, theirs = comparable(header), comparable(read_definition(definition_file))
    for key in {**ours, **theirs}:
        if (own := json.dumps(ours.get(key))) != (other := json.dumps(theirs.get(key))):
            raise ValueError(
                f"{agent_file} disagrees with {definition_file.name}: its {key} is "
                f"{own:.80}, not {other:.80}. One of them was changed or "
                "replaced. Restore it from a copy."
            )


def comparable(definition: Mapping[str, Any]) -> dict[str, Any]:
    """The settings that make two runs the same. A population counts by its content instead."""
    identity = {key: definition[key] for key in ("algo", "env", "seed")}
    settings = flatten(definition["config"])
    return identity | {key: value for key, value in settings.items() if key != "env.population"}


def check_code(definition: Mapping[str, Any], folder: Path, trust_code: bool) -> None:
    """Refuse, unless it is trusted, any code that the definition names inside the run's folder."""
    config = definition["config"]
    names = definition["algo"], definition["env"], config["policy"]["kind"]
    check_code_origin(
        [*names, config["env"]["peer_rule"], config["env"]["population"]], folder, trust_code
    )
