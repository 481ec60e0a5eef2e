"""A report's tidy CSV files."""

from collections.abc import Iterator, Sequence
from typing import Any

from meta_bench.common.csv_text import csv_bytes
from meta_bench.common.summary import group_mean, is_arena, learner_groups, worst_learner
from meta_bench.report.leagues import in_the_arena
from meta_bench.report.rows import Condition, Row, Run


def runs_csv(conditions: Sequence[Condition]) -> bytes:
    """One row per run."""
    return csv_bytes(
        {
            **identity,
            "auc": run.results["test"]["auc"],
            "val_auc": run.results["val"]["auc"],
            "white_box": run.results["test"]["white_box"],
            **{
                key: run.results["train"][key]
                for key in ("chains", "env_steps", "lookahead_steps", "seconds", "workers")
            },
            "folder": run.folder.path.as_posix(),
            "standard_error_over_personas": run.results["test"]["standard_error"],
            "core_seconds": run.core_seconds,
            **_league_columns(run),
            "arena_auc": arena_aucs.get(run.seed_and_agent),
        }
        for condition in conditions
        for method in condition.methods
        for arena_aucs in [_arena_aucs(method, condition, conditions)]
        for identity, run in _identified(method, condition)
    )


def curves_csv(conditions: Sequence[Condition]) -> bytes:
    """One row per run, persona type and batch. An empty type means all personas."""
    return csv_bytes(
        {**identity, "type": label, "batch": batch, "score": score}
        for condition in conditions
        for method in condition.methods
        for identity, run in _identified(method, condition)
        for label, scores in {"": run.results["test"], **run.results["test"]["by_type"]}.items()
        for batch, score in enumerate(scores["curve"])
    )


def _league_columns(run: Run) -> dict[str, Any]:
    """The AUC on seen learners, on unseen ones and on the worst. Only a league has them."""
    test = run.results["test"]
    columns: dict[str, Any] = dict.fromkeys(
        ("seen_auc", "unseen_auc", "worst_auc", "worst_learner")
    )
    if groups := learner_groups(test):
        columns |= {f"{name}_auc": float(group_mean(test, types)) for name, types in groups.items()}
        worst = worst_learner(test)
        columns |= {"worst_auc": test["by_type"][worst]["auc"], "worst_learner": worst}
    return columns


def _arena_aucs(
    method: Row, home: Condition, conditions: Sequence[Condition]
) -> dict[tuple[int, str], float]:
    """The arena scores of the method's agents that the report has, by `Run.seed_and_agent`."""
    arena = method if is_arena(home.first["test"]) else in_the_arena(method, home, conditions)
    return {x.seed_and_agent: x.results["test"]["auc"] for x in (arena.runs if arena else ())}


def _identified(method: Row, condition: Condition) -> Iterator[tuple[dict[str, Any], Run]]:
    for run in method.runs:
        names = {"condition": condition.name, "method": method.name}
        keys = {key: run.results[key] for key in ("algo", "env", "seed")}
        yield names | keys | {"population_hash": run.results["population"]["hash"]}, run
