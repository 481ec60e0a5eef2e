"""Writes what `eval --record` has recorded: a CSV file for each table, and a figure of the play."""

import csv
import tempfile
from pathlib import Path

import click
import numpy as np

from marl_nonstationary_envs import Evaluation, Task
from meta_bench.common.csv_text import inert

_ROWS_AT_ONCE = 100_000
_MOST_STATES, _MOST_SEATS = 6, 4


def check_record_folder(folder: Path) -> None:
    if any(folder.glob("*")):
        raise ValueError(f"{folder} holds other files. Give --record an empty or new folder.")


def write_record(result: Evaluation, task: Task, title: str, folder: Path) -> None:
    """The files appear only once all of them are whole."""
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=folder, prefix=".") as name:
        for table, columns in result.tables.items():
            _write_csv(columns, Path(name, f"{table}.csv"))
        if "visits" in result.tables:
            _plot_play(result.tables["visits"], task, title, Path(name, "play.png"))
        for file in sorted(Path(name).iterdir()):
            file.replace(folder / file.name)
    click.echo(f"Recorded in {folder}: {', '.join(result.tables)}", err=True)


def _write_csv(columns: dict[str, np.ndarray], path: Path) -> None:
    """A vector's cell holds its numbers with spaces between them."""
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(columns)
        for first in range(0, len(columns["chain"]), _ROWS_AT_ONCE):
            parts = (_cells(name, x[first : first + _ROWS_AT_ONCE]) for name, x in columns.items())
            writer.writerows(zip(*parts, strict=True))


def _cells(name: str, values: np.ndarray) -> list:
    if name == "type":
        safe = {label: inert(label) for label in set(values)}
        return [safe[label] for label in values]
    if values.dtype == object:
        return [" ".join(map(str, vector.tolist())) for vector in values]
    return values.tolist()


def _plot_play(visits: dict[str, np.ndarray], task: Task, title: str, path: Path) -> None:
    """For each seat and its most visited states, each action's share along the chain."""
    from matplotlib.ticker import MaxNLocator  # Matplotlib is slow to import.

    from meta_bench.common.figures import legend_below, panels, wrapped

    keys = tuple(visits[name] for name in ("seat", "state", "batch", "action"))
    counts = np.zeros([key.max() + 1 for key in keys[:3]] + [len(task.game.action_names)])
    np.add.at(counts, keys, visits["count"])
    counts, in_state = counts[:_MOST_SEATS], counts[:_MOST_SEATS].sum(axis=3)
    width = min(_MOST_STATES, counts.shape[1])
    names = task.game.state_names if task.game.is_finite else range(counts.shape[1])
    with panels(path, len(counts) * width, width, (2.3, 2.1), sharex=True, sharey=True) as all_axes:
        for seat, by_state in enumerate(in_state):
            busiest = np.sort(np.argsort(-by_state.sum(axis=1), kind="stable")[:width])
            for axes, state in zip(all_axes[seat * width :], busiest, strict=False):
                shares = (
                    counts[seat, state]
                    / np.where(by_state[state], by_state[state], np.nan)[:, None]
                )
                time = by_state[state] / by_state.sum(axis=0).clip(1)
                area = axes.fill_between(range(len(time)), time, color="0.85")
                lines = axes.plot(shares, ".-")
                who = f"peer in seat {seat}" if seat else "agent"
                axes.set(title=wrapped(f"{who}, {names[state]}", 24, 2), ylim=(-0.03, 1.03))
                axes.xaxis.set_major_locator(MaxNLocator(4, integer=True))
        labels = [f"plays {name}" for name in task.game.action_names[:10]]
        legend_below(all_axes[0], [*lines[:10], area], [*labels, "share of steps in this state"])
        figure = all_axes[0].figure
        figure.suptitle(wrapped(f"{title}: play in each state, as its seat sees it", 20 * width))
        for axes in all_axes[-width:]:
            axes.set_xlabel("batch")
