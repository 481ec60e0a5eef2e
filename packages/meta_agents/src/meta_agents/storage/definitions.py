"""A run's stored definition: what `run.json` and the header of an agent file both hold."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from marl_nonstationary_envs._support.files import check_fields, check_format, damaged
from meta_agents.algorithms.configuring import with_defaults
from meta_agents.configuration.keys import flatten
from meta_agents.storage.code_origin import check_code_origin

RUN_FORMAT = 1
"""The version of `run.json`, `results.json` and `log.jsonl`."""


def checked_definition(document: Mapping[str, Any], path: Path) -> dict[str, Any]:
    """The document in today's form, with defaults for the settings that were added since."""
    check_fields(document, {"algo": str, "env": str, "seed": int, "config": dict}, path)
    config = document["config"]
    check_fields(config, dict.fromkeys(["env", "train", "policy", *config], dict), path)
    check_fields(config["env"], {"population": str, "peer_rule": str}, path)
    checked = {**document, "config": with_defaults(config | {"env": _labelled(config["env"])})}
    if "trained_on" in document:
        check_fields(document, {"trained_on": dict}, path)
        checked["trained_on"] = _labelled(document["trained_on"])
    return checked


def _labelled(env: dict[str, Any]) -> dict[str, Any]:
    """A task's settings, with a label on bare payoffs of shape (2, A, A): one table per seat."""
    match env.get("payoffs"):
        case [[[*_], *_], *_] as tables:
            return env | {"payoffs": {"per_seat": tables}}
    return env


def read_definition(path: Path) -> dict[str, Any]:
    """Read a `run.json` or a `results.json`."""
    try:
        document = json.loads(path.read_bytes())
    except (ValueError, RecursionError) as error:
        raise damaged(path, str(error)) from None
    check_format(document, RUN_FORMAT, path)
    check_fields(document, {"population": dict}, path)
    check_fields(document["population"], {"name": str, "hash": str}, path)
    return checked_definition(document, path)


def check_agreement(header: Mapping[str, Any], agent_file: Path, definition_file: Path) -> None:
    """Refuse an agent whose header is not the definition that a reader of its folder sees."""
    ours, theirs = _entries(header), _entries(read_definition(definition_file))
    for key in {**ours, **theirs}:
        if ours.get(key, "null") != theirs.get(key, "null"):
            raise ValueError(
                f"{agent_file} disagrees with {definition_file.name}: its {key} is "
                f"{ours.get(key)!s:.80}, not {theirs.get(key)!s:.80}. One of them was changed or "
                "replaced. Restore it from a copy."
            )


def _entries(definition: Mapping[str, Any]) -> dict[str, str]:
    entries = {key: definition[key] for key in ("algo", "env", "seed")}
    entries |= flatten(definition["config"])
    del entries["env.population"]  # The one has a file's path, and the other its name.
    return {key: json.dumps(value) for key, value in entries.items()}


def check_code(definition: Mapping[str, Any], folder: Path, trust_code: bool) -> None:
    """Refuse, unless it is trusted, any code that the definition names inside the run's folder."""
    config = definition["config"]
    names = definition["algo"], definition["env"], config["policy"]["kind"]
    check_code_origin(
        [*names, config["env"]["peer_rule"], config["env"]["population"]], folder, trust_code
    )
