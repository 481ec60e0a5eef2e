"""Ranks the settings that a study has tried by their validation scores, and names the best."""

import json
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from statistics import fmean
from typing import Any, NamedTuple

from marl_nonstationary_envs.internal import aligned, write_atomically
from meta_bench.common.csv_text import csv_bytes
from meta_bench.sweep.study import Cell

_OF_THE_PROBLEM = ("env.", "train.steps")
"""Settings that change the task or its budget. No trial is ranked against one with others."""


class Trial(NamedTuple):
    """One method's settings, with the validation AUC of each seed."""

    settings: dict[str, Any]
    aucs: list[float]


def ranked_trials(cells: Sequence[Cell]) -> dict[tuple[str, str], list[Trial]]:
    """The trials of each problem and algorithm, best first by their mean over the seeds."""
    groups: dict[tuple[str, str], dict[Path, Trial]] = defaultdict(dict)
    for cell in (cell for cell in cells if cell.config.method.trains):
        fixed = {key: x for key, x in cell.varied.items() if key.startswith(_OF_THE_PROBLEM)}
        tuned = {key: x for key, x in cell.varied.items() if key not in fixed}
        problem = " ".join([cell.config.task.name, *_assignments(fixed)])
        trials = groups[problem, cell.config.algo]
        trials.setdefault(cell.folder.path.parent, Trial(tuned, [])).aucs.append(
            cell.validation_auc
        )
    return {
        key: sorted(trials.values(), key=lambda trial: -fmean(trial.aucs))
        for key, trials in groups.items()
    }


def write_tuning(cells: Sequence[Cell], out: Path) -> str:
    """Write every trial to `tuning.csv`, and return a table of each algorithm's best."""
    ranked, path = ranked_trials(cells), out / "tuning.csv"
    rows = (
        {"problem": problem, "algo": algo, "rank": rank, "val_auc": round(fmean(trial.aucs), 4)}
        | {"seeds": len(trial.aucs), "settings": " ".join(_assignments(trial.settings))}
        for (problem, algo), trials in ranked.items()
        for rank, trial in enumerate(trials, 1)
    )
    write_atomically(path, csv_bytes(rows))
    lines = [["problem", "algo", "best settings", "trials", "validation AUC"]]
    for names, trials in ranked.items():
        settings = " ".join(_assignments(trials[0].settings)) or "(those of the study)"
        lines.append([*names, settings, str(len(trials)), f"{fmean(trials[0].aucs):.2f}"])
    return f"\n{aligned(lines, labels=3)}\n\nNo test persona was played. Every trial: {path}"


def _assignments(settings: dict[str, Any]) -> list[str]:
    """The settings as `--set` takes them."""
    values = (x if isinstance(x, str) else json.dumps(x) for x in settings.values())
    return [f"{key}={value}" for key, value in zip(settings, values, strict=True)]
