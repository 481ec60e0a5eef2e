"""Finds finished runs, and pools only those that differ in nothing but their seed."""

import json
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import click
import numpy as np

from marl_nonstationary_envs.importing import is_import_name
from marl_nonstationary_envs.scores import task_record
from meta_agents import ALGORITHMS, SHIPPED_AGENTS
from meta_agents.algorithms import METHODS
from meta_agents.configuration.keys import flatten
from meta_agents.storage.definitions import read_definition
from meta_bench.common.summary import group_mean, title_of
from meta_bench.report.intervals import Estimate, Scored, margin_over_seeds_and_personas, over_seeds
from meta_bench.report.populations import complete_samples
from meta_bench.run.folder import RunFolder

# A condition's name always gives these, and any other setting that tells conditions apart.
_USUAL = {
    "population": "standard",
    "peer_rule": "policy_gradient",
    "n_players": 2,
    "payoffs": None,
    "game_kwargs": None,
    "split": "test",
}
_SHORT = {"episodes_per_update": "K", "horizon": "H", "chain_length": "L"}


def made_elsewhere(results: dict[str, Any]) -> bool:
    """Whether the run scored a finished agent, whose training it knows nothing of."""
    is_named = is_import_name(results["algo"]) or results["algo"] in SHIPPED_AGENTS
    return is_named and not results["train"]["chains"]


class Run(NamedTuple):
    folder: RunFolder
    results: dict[str, Any]

    @property
    def core_seconds(self) -> float | None:
        """What training cost, if the results record that."""
        if made_elsewhere(self.results):
            return None
        cost = self.results["train"]
        return cost["core_seconds"] if "core_seconds" in cost else cost["seconds"] * cost["workers"]

    @property
    def seed_and_agent(self) -> tuple[int, str]:
        """The pair that tells this run from the other runs of its row."""
        return self.results["seed"], self.results["algo"]


@dataclass
class Row:
    """A row of a report: the seeds of one method with one set of settings.

    Attributes:
        seeds_alone: Whether its intervals are over seeds alone, or over seeds and personas.
    """

    name: str
    runs: list[Run]
    seeds_alone: bool = False

    @property
    def first(self) -> dict[str, Any]:
        return self.runs[0].results

    @property
    def marked_name(self) -> str:
        """With a dagger, if it reads its peers' parameters at test time."""
        return self.name + ("†" if self.first["test"]["white_box"] else "")

    @property
    def league_name(self) -> str:
        """The marked name, which in a league also says whether the method is a control."""
        known = METHODS.get(self.first["algo"])
        return self.marked_name + (" (control)" if known and known.control else "")

    @property
    def names(self) -> tuple[str, ...]:
        """All that `--methods` may call it."""
        return tuple(dict.fromkeys((self.name, title_of(self.first), self.first["algo"])))

    @property
    def origin(self) -> dict[str, Any]:
        """How its agents were made, which is the same in every condition that scored them."""
        if not self.first["train"]["chains"]:
            return _identity(self.first)
        trained_on = self.first.get("trained_on", self.first["config"]["env"])
        return _method_key(self.first | {"trained_on": trained_on})

    def values(self, *keys: str) -> np.ndarray:
        """One entry of the results, by its nested keys, with the seed as the first axis."""
        entries: list[Any] = [run.results for run in self.runs]
        for key in keys:
            entries = [entry[key] for entry in entries]
        return np.array(entries, dtype=np.float64)

    def mean(self, *keys: str) -> Any:
        return self.values(*keys).mean(axis=0)

    def auc_against(self, types: Sequence[str]) -> float:
        """The mean test AUC over all seeds, and all personas of these types."""
        return float(np.mean([group_mean(run.results["test"], types) for run in self.runs]))

    def peer_auc(self, label: str | None = None) -> float:
        """The other seats' mean AUC, for one type or over all."""
        if label is None:
            return float(self.mean("test", "peer_curve")[1:].sum())
        return float(self.mean("test", "peer_aucs", label))

    def interval(self, types: Sequence[str] = ()) -> Estimate:
        """The mean test AUC against these types, or against all, with the report's interval."""
        tests = [run.results["test"] for run in self.runs]
        aucs = [group_mean(test, types) if types else test["auc"] for test in tests]
        by_seeds = over_seeds(np.array(aucs))
        if self.seeds_alone:
            return by_seeds
        if not all("sample" in test for test in tests):
            return by_seeds._replace(margin=np.nan)
        labels = list(tests[0]["by_type"])
        margin = margin_over_seeds_and_personas(
            list(map(Scored.of, tests)),
            [labels.index(label) for label in types or labels],
            trained=bool(self.first["train"]["chains"]),
        )
        return by_seeds._replace(margin=margin)


@dataclass
class Condition:
    """The methods that were scored on one game, with the same settings and population."""

    name: str
    methods: list[Row]

    @property
    def first(self) -> dict[str, Any]:
        return self.methods[0].first

    @property
    def types(self) -> list[str]:
        return list(self.first["test"]["by_type"])

    @property
    def task(self) -> dict[str, Any]:
        """What was played, in the form of `Evaluation.task`. Scoring never slows the peers."""
        first, settings = self.first, self.first["config"]["env"] | {"peer_speed": 1.0}
        return task_record(first["env"], settings, first["population"], first["test"]["split"])

    def ranked(self, groups: dict[str, list[str]] | None = None) -> list[Row]:
        """The methods, best first: over all, or against the first of a league's groups."""
        if not groups:
            return sorted(self.methods, key=lambda method: -method.mean("test", "auc"))
        first_group = next(iter(groups.values()))
        return sorted(self.methods, key=lambda method: -method.auc_against(first_group))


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
            click.echo(
                f"Left out, as it is not finished or not tested: {folder.path}. "
                f'To go on: meta-bench run --resume --out "{folder.path}"',
                err=True,
            )
            continue
        results = read_definition(folder.results)
        if not {"train", "val", "test"} <= results.keys():
            raise ValueError(f"{folder.results} is damaged: it has no scores. Restore it.")
        runs.append(Run(folder, results))
    if not runs:
        places = ", ".join(map(str, folders))
        raise ValueError(f"There is no finished run under {places}. Give the --out of a run.")
    return runs


def group_runs(runs: Sequence[Run], interval: str | None = None) -> list[Condition]:
    """Group by condition and then by method, naming each by what sets it apart.

    `interval` is "seeds" or "seeds-and-personas". By default it is the second, unless a run has
    kept no score for each persona.
    """
    kept_personas = all("persona_aucs" in run.results["test"] for run in runs)
    seeds_alone = interval == "seeds" or not (interval or kept_personas)
    groups = _grouped(runs, _condition_key)
    for group in () if seeds_alone else groups:
        complete_samples(group)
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
    identity = {"env": results["env"], "rescored": "trained_on" in results}
    return {**identity, **settings, "hash": results["population"]["hash"]}


def _method_key(results: dict[str, Any]) -> dict[str, Any]:
    settings = {**results["config"], "env": {}, "trained_on": results.get("trained_on", {})}
    return _identity(results) | flatten(settings)


def _identity(results: dict[str, Any]) -> dict[str, Any]:
    """A method's names. Agents made elsewhere that share a label are the seeds of one method."""
    by_label = made_elsewhere(results) and results.get("label")
    return {"title": title_of(results)} | ({} if by_label else {"algo": results["algo"]})


def _condition_name(key: dict[str, Any], rivals: list[dict[str, Any]]) -> str:
    shown = {name for name, usual in _USUAL.items() if key[name] != usual}
    # What only another rescoring changes does not belong in this one's name.
    trained = [rival for rival in rivals if not rival["rescored"]]
    shown |= set(_differing([key, *(trained or rivals)])) - {*_USUAL, "hash", "rescored"}
    if any({**rival, "hash": key["hash"]} == key != rival for rival in rivals):
        shown.add("hash")
    parts = [f"{_SHORT.get(name, name)}={value}" for name, value in key.items() if name in shown]
    return ", ".join([key["env"], *parts]) + (" (not trained on)" if key["rescored"] else "")


def _methods(runs: list[Run], seeds_alone: bool) -> list[Row]:
    order = {algo: index for index, algo in enumerate(ALGORITHMS)}
    groups = _grouped(runs, _method_key)
    groups.sort(key=lambda group: order.get(group[0].results["algo"], len(order)))
    keys = [_method_key(group[0].results) for group in groups]
    methods = []
    for key, group in zip(keys, groups, strict=True):
        namesakes = [other for other in keys if other["title"] == key["title"]]
        details = ", ".join(f"{name}={key[name]}" for name in _differing(namesakes) if name in key)
        name = key["title"] + (f" ({details})" if details else "")
        methods.append(Row(name, _by_seed(group), seeds_alone))
    return methods


def _by_seed(runs: list[Run]) -> list[Run]:
    """One run per seed: a repeat is no new evidence, and would shrink the interval."""
    kept: dict[tuple[int, str], Run] = {}
    for run in runs:
        if (first := kept.setdefault(run.seed_and_agent, run)) is not run:
            click.echo(f"Left out, as it repeats {first.folder.path}: {run.folder.path}", err=True)
    return [kept[key] for key in sorted(kept)]


def _grouped(runs: Iterable[Run], key: Callable[[Any], dict[str, Any]]) -> list[list[Run]]:
    groups = defaultdict(list)
    for run in runs:
        groups[json.dumps(key(run.results), sort_keys=True)].append(run)
    return list(groups.values())


def _differing(keys: list[dict[str, Any]]) -> list[str]:
    names = dict.fromkeys(name for key in keys for name in key)
    return [name for name in names if any(key.get(name) != keys[0].get(name) for key in keys)]


def _sortable(value: Any) -> tuple[float, str]:
    return (value, "") if isinstance(value, int | float) else (0, str(value))
