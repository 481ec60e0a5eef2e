"""A tournament's results as text, as a CSV file and as a heat map."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from marl_nonstationary_envs import Task
from marl_nonstationary_envs.internal import aligned, write_atomically
from meta_bench.common.csv_text import csv_bytes
from meta_bench.common.figures import heat_map, panels
from meta_bench.report.intervals import Estimate, over_seeds


def write_standings(names: Sequence[str], aucs: np.ndarray, task: Task, out: Path) -> str:
    """Write the files for AUCs of shape (agents, opponents, chains, 2 seats). Return the tables."""
    overall = (aucs[..., 0].mean(axis=1) + aucs[..., 1].mean(axis=0)) / 2  # (agents, chains)
    order = np.argsort(-overall.mean(axis=1), kind="stable")
    names, aucs = [names[i] for i in order], aucs[np.ix_(order, order)]
    cells, means = over_seeds(np.moveaxis(aucs, 2, 0)), over_seeds(overall[order].T)
    write_atomically(out / "tournament.csv", _csv(names, cells, aucs.shape[2]))
    _plot(names, cells.mean, task, out / "tournament.png")
    pairs = [
        [names[i], names[j], *map(_with_margin, cells.mean[i, j], cells.margin[i, j])]
        for i, j in np.ndindex(aucs.shape[:2])
    ]
    ranking = [
        [name, _with_margin(*estimate)] for name, *estimate in zip(names, *means, strict=True)
    ]
    return (
        f"{task.name}, K={task.episodes_per_update}, H={task.horizon}, L={task.chain_length}. "
        f"A ± is the 95% interval over {aucs.shape[2]} chains (Student's t).\n\n"
        f"{aligned([['agent', 'opponent', 'AUC', 'opponent AUC'], *pairs], labels=2)}\n\n"
        f"{aligned([['agent', 'mean AUC in both seats'], *ranking])}\n\n"
        f"Table:    {out / 'tournament.csv'}\nHeat map: {out / 'tournament.png'}"
    )


def _with_margin(mean: float, margin: float) -> str:
    return f"{mean:z.2f} ± {margin:.2f}"


def _csv(names: Sequence[str], cells: Estimate, chains: int) -> bytes:
    ends = {"": cells.mean, "_low": cells.mean - cells.margin, "_high": cells.mean + cells.margin}
    return csv_bytes(
        {"agent": names[i], "opponent": names[j], "chains": chains}
        | {
            column + suffix: float(values[i, j, seat])
            for seat, column in enumerate(("auc", "opponent_auc"))
            for suffix, values in ends.items()
        }
        for i, j in np.ndindex(cells.mean.shape[:2])
    )


def _plot(names: Sequence[str], means: np.ndarray, task: Task, path: Path) -> None:
    labels = [name if len(name) <= 30 else f"…{name[-29:]}" for name in names]
    longest = max(map(len, labels))
    size = 1.8 + 0.08 * longest + 0.55 * len(names), 1.2 + 0.04 * longest + 0.4 * len(names)
    columns = 2 if len(names) <= 8 else 1  # Two wider panels would not fit a page side by side.
    with panels(path, 2, columns, size) as both:
        for seat, (axes, whose) in enumerate(zip(both, ("agent", "opponent"), strict=True)):
            heat_map(axes, means[..., seat], labels, labels, limit=np.abs(means).max())
            axes.set(title=f"The {whose}'s AUC", xlabel="opponent", ylabel="agent (first seat)")
        both[0].figure.suptitle(task.name)
