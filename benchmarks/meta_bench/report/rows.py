"""What a report is made of: runs, the rows that pool them, and the conditions that hold rows."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from marl_nonstationary_envs.internal import is_import_name, task_record
from meta_agents import SHIPPED_AGENTS
from meta_agents.internal import METHODS
from meta_bench.common.summary import group_mean, title_of
from meta_bench.report.intervals import Estimate, Scored, margin_over_seeds_and_personas, over_seeds
from meta_bench.run.definition import content_hash
from meta_bench.run.folder import RunFolder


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
        return None if made_elsewhere(self.results) else self.results["train"]["core_seconds"]

    @property
    def seed_and_agent(self) -> tuple[int, str]:
        """The pair that tells this run from the other runs of its row."""
        return self.results["seed"], self.results["algo"]

    @property
    def training_hash(self) -> str | None:
        """The `content_hash` of the task on which its agent trained, if that is known."""
        if not self.results["train"]["chains"]:
            return None
        if "trained_on" in self.results:
            return self.results["trained_on_hash"]
        return content_hash(self.results)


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
        """One run's results, for the settings that all share. What was measured may differ."""
        return self.runs[0].results

    @property
    def tests(self) -> list[dict[str, Any]]:
        return [run.results["test"] for run in self.runs]

    @property
    def seeds(self) -> list[list[int]]:
        """The positions in `runs` of each seed's runs.

        An agent made elsewhere is one seed, however many seeds of play it was scored with.
        """
        positions = defaultdict(list)
        for index, run in enumerate(self.runs):
            positions[run.results["algo"] if made_elsewhere(run.results) else index].append(index)
        return list(positions.values())

    @property
    def white_box(self) -> bool:
        return any(test["white_box"] for test in self.tests)

    @property
    def held_out(self) -> bool:
        return all(test["held_out"] for test in self.tests)

    @property
    def overlap(self) -> dict[str, int]:
        """The most test personas that any of its agents met in training, and in selection."""
        counts = [test["overlap"] for test in self.tests]
        return {use: max(count.get(use, 0) for count in counts) for use in ("train", "val")}

    @property
    def is_control(self) -> bool:
        known = METHODS.get(self.first["algo"])
        return bool(known and known.control)

    @property
    def marked_name(self) -> str:
        """The name, with a dagger if any of its agents reads its peers' parameters at test time."""
        return self.name + ("†" if self.white_box else "")

    @property
    def league_name(self) -> str:
        """The marked name, which in a league also says whether the method is a control."""
        return self.marked_name + (" (control)" if self.is_control else "")

    @property
    def names(self) -> tuple[str, ...]:
        """The names by which `--methods` can select this row."""
        algos = (run.results["algo"] for run in self.runs)
        return tuple(dict.fromkeys((self.name, title_of(self.first), *algos)))

    def by_seed(self, values: Sequence[Any]) -> np.ndarray:
        """Turn a value for each run into one for each seed, which is the mean over its runs."""
        array = np.array(values, dtype=np.float64)
        return np.array([array[positions].mean(axis=0) for positions in self.seeds])

    def values(self, *keys: str) -> np.ndarray:
        """One entry of the results, by its nested keys, with the seed as the first axis."""
        entries: list[Any] = [run.results for run in self.runs]
        for key in keys:
            entries = [entry[key] for entry in entries]
        return self.by_seed(entries)

    def mean(self, *keys: str) -> Any:
        return self.values(*keys).mean(axis=0)

    def auc_against(self, types: Sequence[str]) -> float:
        """The mean test AUC over all seeds, and all personas of these types."""
        return float(self.by_seed([group_mean(test, types) for test in self.tests]).mean())

    def peer_auc(self, label: str | None = None) -> float:
        """The other seats' mean AUC, for one type or over all."""
        if label is None:
            return float(self.mean("test", "peer_curve")[1:].sum())
        return float(self.mean("test", "peer_aucs", label))

    @property
    def welfare(self) -> float:
        """The mean test AUC, summed over all seats."""
        others = self.first["config"]["env"]["n_players"] - 1
        return float(self.mean("test", "auc")) + others * self.peer_auc()

    def interval(self, types: Sequence[str] = ()) -> Estimate:
        """The mean test AUC against these types, or against all, with the report's interval."""
        tests = self.tests
        aucs = [group_mean(test, types) if types else test["auc"] for test in tests]
        by_seeds = over_seeds(self.by_seed(aucs))
        if self.seeds_alone:
            return by_seeds
        if not all("sample" in test for test in tests):
            return by_seeds._replace(margin=np.nan)
        labels = list(tests[0]["by_type"])
        margin = margin_over_seeds_and_personas(
            list(map(Scored.of, tests)),
            [labels.index(label) for label in types or labels],
            trained=bool(self.first["train"]["chains"]),
            seeds=self.seeds,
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
        task = task_record(first["env"], settings, first["population"], first["test"]["split"])
        if "personas" in first["test"]:
            task["personas"] = first["test"]["personas"]
        return task

    def ranked(self, groups: dict[str, list[str]] | None = None) -> list[Row]:
        """The methods, best first: over all, or against the first of a league's groups."""
        if not groups:
            return sorted(self.methods, key=lambda method: -method.mean("test", "auc"))
        first_group = next(iter(groups.values()))
        return sorted(self.methods, key=lambda method: -method.auc_against(first_group))
