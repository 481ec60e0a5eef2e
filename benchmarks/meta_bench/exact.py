"""Plays exact-gradient learners against each other, and writes their table and heat map."""

import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from marl_nonstationary_envs.internal import aligned, real_number
from meta_agents.exact import RoundRobin, round_robin
from meta_agents.internal import task_from_settings
from meta_bench.common.csv_text import csv_bytes
from meta_bench.common.figures import heat_map, panels
from meta_bench.common.overrides import env_changes
from meta_bench.report.folder import check_replaceable, replace_report

_OF_THE_GAME = ("payoffs", "discount", "game_kwargs", "n_players")
_FILES = _TABLE, _HEAT_MAP = "exact.csv", "exact.png"


def run_exact(
    learners: Sequence[str],
    settings: Mapping[str, Any],
    env: str,
    lr: float,
    updates: int,
    pairs: int,
    seed: int,
    out: Path,
) -> str:
    """Write the files, and return the table as text."""
    changes = env_changes(settings)
    if unused := [key for key in changes if not key.startswith(_OF_THE_GAME)]:
        raise ValueError(f"env.{unused[0]} has no effect on exact values. Leave it out.")
    # The step size is given so that a user's game does not calibrate one before it is refused.
    task = task_from_settings(env, changes | {"peer_lr": 1.0})
    check_replaceable(out, _FILES)
    played = round_robin(learners, task, real_number(lr, "--lr", 0), updates, pairs, seed)
    rows = [
        {"agent": played.names[i], "opponent": played.names[j]}
        | {name: float(x[i, j].mean()) for name, x in _scores(played).items()}
        | {
            f"{name}_se": float(x[i, j].std(ddof=1) / pairs**0.5)
            for name, x in _scores(played).items()
        }
        for i, j in np.ndindex(played.final.shape[:2])
    ]
    title = f"{task.name}, α={lr:g}, γ={task.discount:g}, {updates} updates"
    replace_report(out, {_TABLE: csv_bytes(rows), _HEAT_MAP: _heat_maps(played, title)})
    lines = [["agent", "opponent", "final", "mean"]]
    for row in rows:
        cells = (f"{row[name]:z.3f} ± {row[f'{name}_se']:.3f}" for name in _scores(played))
        lines.append([str(row["agent"]), str(row["opponent"]), *cells])
    return (
        f"{title}. A cell is the agent's value, ± its standard error over {pairs:,} pairs.\n\n"
        f"{aligned(lines, labels=2)}\n\nTable:    {out / _TABLE}\nHeat map: {out / _HEAT_MAP}"
    )


def _scores(played: RoundRobin) -> dict[str, np.ndarray]:
    return {"final": played.final, "mean": played.mean}


def _heat_maps(played: RoundRobin, title: str) -> bytes:
    count, longest = len(played.names), min(max(map(len, played.names)), 42)
    size = 1.6 + 0.07 * longest + 0.6 * count, 1.2 + 0.04 * longest + 0.4 * count
    means = {name: values.mean(axis=2) for name, values in _scores(played).items()}
    limit = float(np.abs(list(means.values())).max())
    with tempfile.TemporaryDirectory(prefix="meta-bench-") as scratch:
        with panels(path := Path(scratch, _HEAT_MAP), 2, 2, size) as both:
            for axes, (name, values) in zip(both, means.items(), strict=True):
                heat_map(axes, values, played.names, played.names, limit, digits=2)
                axes.set(title=f"The agent's {name} value", xlabel="opponent", ylabel="agent")
            both[0].figure.suptitle(title)
        return path.read_bytes()
