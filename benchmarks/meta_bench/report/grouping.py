"""Finds finished runs, and pools only those that differ in nothing but their seed."""

import json
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

from marl_nonstationary_envs.internal import millions
from meta_agents import ALGORITHMS
from meta_agents.internal import flatten, read_results
from meta_bench.common.summary import title_of
from meta_bench.report.rows import Condition, Row, Run, made_elsewhere
from meta_bench.run.definition import pooled_content
from meta_bench.run.folder import RunFolder

# A condition's name always gives these, and any other setting that tells conditions apart.
_USUAL = {
    "population": "standard",
    "peer_rule": "policy_gradient",
    "n_players": 2,
    "payoffs": None,
    "game_kwargs": None,
    "split": "test",
    "personas": None,
}
_SHORT = {"episodes_per_update": "K", "horizon": "H", "chain_length": "L"}
_HASHES = ("hash", "fingerprint")


def same_agents(row: Row, other: Row) -> bool:
    """Whether two rows, of different conditions, hold agents that were made in the same way."""
    ours, theirs = ({run.training_hash for run in x.runs} - {None} for x in (row, other))
    return _origin(row.first) == _origin(other.first) and len(ours | theirs) <= 1


def find_runs(folders: Sequence[Path]) -> list[Run]:
    """Every finished run at or below the folders. Unfinished ones are named on standard error."""
    found: dict[Path, RunFolder] = {}
    for root in folders:
        files = [root] if root.is_file() else [*root.rglob("run.json"), *root.rglob("results.json")]
        for file in sorted(files):
            found.setdefault(file.parent.resolve(), RunFolder(file.parent))
    runs = []
    for folder in found.values():
        if not folder.results.exists():
            advice = folder.resume_advice
            if "trained_on" in folder.read_definition():
                advice = "It is a study's eval: run the same `meta-bench sweep` again."
            reason = "Left out, as it is not finished or not tested"
            click.echo(f"{reason}: {folder.path}. {advice}", err=True)
            continue
        runs.append(Run(folder, read_results(folder.results)))
    if not runs:
        places = ", ".join(map(str, folders))
        raise ValueError(f"There is no finished run under {places}. Give the --out of a run.")
    return runs


def group_runs(runs: Sequence[Run], interval: str | None = None) -> list[Condition]:
    """Group by condition and then by method, naming each by what sets it apart.

    `interval` is "seeds" or "seeds-and-personas". By default it is the second, unless a run has
    kept no score for each persona.
    """
    kept_personas = all(run.results["test"]["persona_aucs"] for run in runs)
    seeds_alone = interval == "seeds" or not (interval or kept_personas)
    groups = [group for _, group in _grouped(runs, [_condition_key(run.results) for run in runs])]
    groups.sort(key=lambda group: [_sortable(v) for v in _condition_key(group[0].results).values()])
    keys = [_condition_key(group[0].results) for group in groups]
    return [
        Condition(
            _condition_name(key, [k for k in keys if k["env"] == key["env"]]),
            _methods(group, seeds_alone),
        )
        for key, group in zip(keys, groups, strict=True)
    ]


def _condition_key(results: dict[str, Any]) -> dict[str, Any]:
    settings = {**results["config"]["env"], "population": results["population"]["name"]}
    settings |= {"game_kwargs": settings.get("game_kwargs"), "split": results["test"]["split"]}
    settings["personas"] = results["test"].get("personas")
    identity = {"env": results["env"], "rescored": "trained_on" in results}
    return {**identity, **settings, **dict(zip(_HASHES, pooled_content(results), strict=True))}


def _method_key(results: dict[str, Any]) -> dict[str, Any]:
    settings = {**results["config"], "env": {}, "trained_on": results.get("trained_on", {})}
    played, is_spent = results["train"]["chains"], results["train"].get("out_of_steps")
    if 0 < played < results["config"]["train"]["chains"] and not is_spent:
        settings["stopped at"] = played
    return _identity(results) | flatten(settings)


def _row_keys(runs: Sequence[Run]) -> list[dict[str, Any]]:
    """Each run's method, and the hash of its training task if that tells namesakes apart."""
    keys, hashes = [_method_key(run.results) for run in runs], defaultdict(set)
    for key, run in zip(keys, runs, strict=True):
        if run.training_hash is not None:
            hashes[_text(key)].add(run.training_hash)
    return [
        key | {"trained_on.hash": run.training_hash} if len(hashes[_text(key)]) > 1 else key
        for key, run in zip(keys, runs, strict=True)
    ]


def _origin(results: dict[str, Any]) -> dict[str, Any]:
    """How a run's agent was made, which is the same in every condition that scored it."""
    if not results["train"]["chains"]:
        return _identity(results)
    trained_on = results.get("trained_on", results["config"]["env"])
    return _method_key(results | {"trained_on": trained_on})


def _identity(results: dict[str, Any]) -> dict[str, Any]:
    """A method's names. Agents made elsewhere that share a label are the seeds of one method."""
    by_label = made_elsewhere(results) and results.get("label")
    return {"title": title_of(results)} | ({} if by_label else {"algo": results["algo"]})


def _condition_name(key: dict[str, Any], rivals: list[dict[str, Any]]) -> str:
    shown = {name for name, usual in _USUAL.items() if key[name] != usual}
    # What only another rescoring changes does not belong in this one's name.
    trained = [rival for rival in rivals if not rival["rescored"]]
    shown |= set(_differing([key, *(trained or rivals)])) - {*_USUAL, *_HASHES, "rescored"}
    twins = [rival for rival in rivals if set(_differing([key, rival])) <= set(_HASHES)]
    if len({twin["hash"] for twin in twins}) > 1:
        shown.add("hash")
    if sum(twin["hash"] == key["hash"] for twin in twins) > 1:
        shown.add("fingerprint")
    parts = [f"{_SHORT.get(name, name)}={value}" for name, value in key.items() if name in shown]
    return ", ".join([key["env"], *parts]) + (" (not trained on)" if key["rescored"] else "")


def _methods(runs: list[Run], seeds_alone: bool) -> list[Row]:
    order = {algo: index for index, algo in enumerate(ALGORITHMS)}
    groups = _grouped(runs, _row_keys(runs))
    groups.sort(key=lambda group: order.get(group[0].get("algo", ""), len(order)))
    keys, methods = [key for key, _ in groups], []
    for key, group in groups:
        namesakes = [other for other in keys if other["title"] == key["title"]]
        details = ", ".join(_details(key, namesakes))
        name = key["title"] + (f" ({details})" if details else "")
        methods.append(Row(name, _by_seed(group), seeds_alone))
    return methods


def _details(key: dict[str, Any], namesakes: list[dict[str, Any]]) -> list[str]:
    """What tells a row from its namesakes: its budget in steps, and then any other settings."""
    steps, budgets = key["train.steps"], {other["train.steps"] for other in namesakes}
    alike = [other for other in namesakes if other["train.steps"] == steps]
    settings = [f"{name}={key[name]}" for name in _differing(alike) if name in key]
    return [f"{millions(steps)} steps", *settings] if steps and len(budgets) > 1 else settings


def _by_seed(runs: list[Run]) -> list[Run]:
    """One run per seed: a repeat is no new evidence, and would shrink the interval."""
    kept: dict[tuple[int, str], Run] = {}
    for run in runs:
        if (first := kept.setdefault(run.seed_and_agent, run)) is not run:
            click.echo(f"Left out, as it repeats {first.folder.path}: {run.folder.path}", err=True)
    return [kept[key] for key in sorted(kept)]


def _grouped(
    runs: Sequence[Run], keys: Sequence[dict[str, Any]]
) -> list[tuple[dict[str, Any], list[Run]]]:
    """Each distinct key, with the runs that have it."""
    groups: dict[str, tuple[dict[str, Any], list[Run]]] = {}
    for run, key in zip(runs, keys, strict=True):
        groups.setdefault(_text(key), (key, []))[1].append(run)
    return list(groups.values())


def _text(key: dict[str, Any]) -> str:
    return json.dumps(key, sort_keys=True)


def _differing(keys: list[dict[str, Any]]) -> list[str]:
    names = dict.fromkeys(name for key in keys for name in key)
    return [name for name in names if any(key.get(name) != keys[0].get(name) for key in keys)]


def _sortable(value: Any) -> tuple[float, str]:
    return (value, "") if isinstance(value, int | float) else (0, str(value))
