"""Turns run folders into Markdown tables, tidy CSV files and plots."""

import re
from collections.abc import Sequence
from pathlib import Path

from marl_nonstationary_envs.files import write_atomically
from meta_bench.report import plots, tables
from meta_bench.report.grouping import find_runs, group_runs
from meta_bench.report.heat_map import plot_learners
from meta_bench.report.persona_map import plot_personas
from meta_bench.run.folder import RunFolder


def write_report(folders: Sequence[Path], out: Path) -> str:
    """Write `report.md` and the files that it links to. Return its tables."""
    if RunFolder(out).started:
        raise ValueError(f"{out} is a run's folder, with a plot of its own. Choose another --out.")
    conditions = group_runs(find_runs(folders))
    text = tables.markdown(conditions)
    out.mkdir(parents=True, exist_ok=True)
    write_atomically(out / "runs.csv", tables.runs_csv(conditions))
    write_atomically(out / "curves.csv", tables.curves_csv(conditions))
    images = [
        *plot_learners(conditions, out),
        *plots.plot_adaptation(conditions, out),
        *plots.plot_aucs(conditions, out),
        *plots.plot_training(conditions, out),
        *plots.plot_actions(conditions, out),
        *plot_personas(conditions, out),
    ]
    for plot in out.glob("*.png"):  # An earlier report's plots would pass for this one's.
        if plot not in images and re.fullmatch(
            r"actions(-\d+)?|learners|personas|training", plot.stem
        ):
            plot.unlink()
    links = "".join(f"\n![{image.stem}]({image.name})\n" for image in images)
    write_atomically(out / "report.md", f"# Results\n\n{text}\n## Plots\n{links}".encode())
    return text
