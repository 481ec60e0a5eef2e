"""Brings what earlier releases stored into today's form. No other module knows the old forms.

Format 1 gained keys from release to release, so each function adds whichever are missing.
"""

import dataclasses
import os
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from marl_nonstationary_envs import Population, Task
from marl_nonstationary_envs.internal import (
    GAMES,
    BaseGame,
    PersonaSample,
    Reading,
    StoredCsv,
    is_users_game,
)
from meta_agents.algorithms import METHODS
from meta_agents.algorithms.configuring import ALL_SECTIONS
from meta_agents.training.task_content import UNKNOWN

RUN_FORMAT = 2
"""The version of `run.json`, `results.json` and `log.jsonl`. The log's records never changed."""
_FIRST_CSV_READING = Reading(learners=False, strict=False)
_REPORT_OPENINGS = {
    "report.md": rb"# Results\s+AUC is the (score summed|mean over training seeds)",
    "report.tex": rb"\\documentclass\{article\}\s+% To use a table or a figure in your paper",
    "runs.csv": rb"condition,method,algo,env,seed,population_hash,auc,",
    "curves.csv": rb"condition,method,algo,env,seed,population_hash,type,",
}


def upgrade_run(run: dict[str, Any]) -> None:
    """Change the content of a `run.json`, or the same part of a `results.json`, in place."""
    _upgrade_definition(run, run["population"]["hash"])
    run["format"] = RUN_FORMAT
    run.setdefault("request", None)
    if "trained_on" in run:
        _label_payoffs(run["trained_on"])
        run.setdefault("trained_on_hash", None)


def upgrade_scores(results: dict[str, Any], population: Callable[[], Population | None]) -> None:
    """Change the rest of a `results.json` in place. `population` finds the run's, if it can."""
    train, test, env = results["train"], results["test"], results["config"]["env"]
    results.setdefault("score_name", GAMES.get(results["env"], BaseGame).score_name)
    if "core_seconds" not in train:
        train["core_seconds"] = train["seconds"] * train["workers"]
    missing: dict[str, Any] = {"persona_aucs": {}, "peer_aucs": {}, "overlap": {}}
    results["test"] = test = missing | {"unseen_types": [], "standard_error": None} | test
    # With several peers the sample is lost, since nothing records who was seated.
    if "sample" in test or not test["persona_aucs"] or env["n_players"] > 2:
        return
    if (found := population()) is not None:
        test["sample"] = PersonaSample.of(found, "test").to_dict()
    elif is_users_game(results["env"]) and env["population"] == "standard":
        each = np.arange(sum(map(len, test["persona_aucs"].values())))  # Independent, of one type.
        test["sample"] = PersonaSample(0 * each, 0 * each, each, each[:, None]).to_dict()


def upgrade_agent(header: dict[str, Any]) -> None:
    """Change an agent file's header in place."""
    _upgrade_definition(header, None)
    header.setdefault("population_hash", UNKNOWN)
    header.setdefault("chains_played", header["config"]["train"]["chains"])


def agents_population(header: Mapping[str, Any]) -> Any:
    """The population in an agent's header. Before it listed personas, a CSV gave no learners."""
    population = header["config"]["env"]["population"]
    if "met_personas" not in header and os.path.isfile(population):
        return StoredCsv(population, None, (_FIRST_CSV_READING,))
    return population


def met_personas(header: Mapping[str, Any], task: Task, folder: Path) -> dict[str, str]:
    """Those that an agent's header lists, or else those of its population, if that is at hand."""
    if isinstance(header.get("met_personas"), dict):
        return header["met_personas"]
    population = header["config"]["env"]["population"]
    copy = folder / "population" / Path(population).name
    try:
        task = task.replace(population=copy if os.path.isfile(copy) else population)
    except (ValueError, OSError):
        return {}
    return task.personas.met_in_training()


def upgrade_checkpoint(header: dict[str, Any]) -> None:
    """Change a checkpoint's header in place."""
    header.setdefault("fingerprint", UNKNOWN)
    header["progress"].setdefault("core_seconds", header["progress"].get("seconds"))
    added = {"unplayed_steps": 0, "steps_per_chain": 0, "out_of_steps": False}
    header["progress"] = added | header["progress"]


def upgrade_tournament(stored: dict[str, Any], game: Any, digests: Mapping[str, str]) -> None:
    """Change the content of a `tournament.json` in place.

    Format 1 has no hash of the game, and other hashes of the agents. It takes today's `game` and
    `digests`, which is safe because a resumed tournament plays each pair's first chain again.
    """
    if stored["format"] > 1:
        return
    stored["settings"]["game"] = game
    _label_payoffs(stored["settings"])
    keys = {
        f"{x} against {y}": f"{x} #{digests[x]} against {y} #{digests[y]}"
        for x in digests
        for y in digests
    }
    stored["chains"] = {
        keys.get(re.sub(r" #[0-9a-f]{12}", "", key), key): aucs
        for key, aucs in stored["chains"].items()
    }


def stored_csv(path: str, population_hash: str) -> StoredCsv:
    """A run's population file, to be read as the release did that gave it this hash."""
    return StoredCsv(path, population_hash, (Reading(), Reading(strict=False), _FIRST_CSV_READING))


def unlisted_report(files: Mapping[str, Path]) -> list[str]:
    """Which of a folder's files a report wrote that kept no list: its texts and their plots."""
    texts = [
        name
        for name, opening in _REPORT_OPENINGS.items()
        if name in files and re.match(opening, files[name].read_bytes())
    ]
    page = files["report.md"].read_text("utf-8", "replace") if "report.md" in texts else ""
    stems = re.findall(r"^!\[([\w-]+)\]\(\1\.png\)$", page, re.MULTILINE)
    plots = [stem + suffix for stem in stems for suffix in (".png", ".pdf")]
    return texts + [x for x in plots if x in files and b"Matplotlib" in files[x].read_bytes()]


def _upgrade_definition(definition: dict[str, Any], population_hash: str | None) -> None:
    """Settings that were added since take their defaults. With no fingerprint, the hash pools."""
    config = definition["config"]
    method = METHODS.get(definition["algo"])
    for name in config.keys() & ALL_SECTIONS.keys() | set(method.sections if method else ()):
        config[name] = dataclasses.asdict(ALL_SECTIONS[name]()) | config.get(name, {})
    _label_payoffs(config["env"])
    if "fingerprint" not in definition:
        definition |= {"fingerprint": UNKNOWN, "pooled_as": population_hash}


def _label_payoffs(env: dict[str, Any]) -> None:
    """Bare payoffs of shape (2, A, A) were one table for each seat."""
    match env.get("payoffs"):
        case [[[*_], *_], *_] as tables:
            env["payoffs"] = {"per_seat": tables}
