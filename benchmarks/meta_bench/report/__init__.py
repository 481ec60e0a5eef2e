"""Turns run folders into Markdown and LaTeX tables, tidy CSV files and plots."""

import re
from collections.abc import Sequence
from pathlib import Path

from marl_nonstationary_envs.checks import known_name
from marl_nonstationary_envs.files import write_atomically
from meta_bench.report import csv_files
from meta_bench.report.grouping import find_runs, group_runs
from meta_bench.report.heat_map import plot_arenas, plot_learners
from meta_bench.report.latex import latex
from meta_bench.report.leaderboard_plot import plot_leaderboards
from meta_bench.report.leagues import beside_the_leaderboards
from meta_bench.report.markdown import markdown
from meta_bench.report.persona_map import plot_personas
from meta_bench.report.plots import plot_actions, plot_adaptation, plot_aucs, plot_training
from meta_bench.report.selection import only_methods
from meta_bench.report.tables import how_to_read, tables_of
from meta_bench.run.folder import RunFolder

PLOTS = {
    "learners": plot_learners,
    "arena": plot_arenas,
    "adaptation": plot_adaptation,
    "auc": plot_aucs,
    "training": plot_training,
    "actions": plot_actions,
    "personas": plot_personas,
}
PLOT_NAMES = ("leaderboard", *PLOTS)


def write_report(
    folders: Sequence[Path],
    out: Path,
    plots: str | None = None,
    interval: str | None = None,
    methods: str | None = None,
    leaderboard: bool = False,
) -> str:
    """Write `report.md`, `report.tex` and the files that they show. Return the Markdown tables.

    Args:
        plots: The `PLOT_NAMES` to draw, with commas between, or "none". By default all are drawn.
        interval: That of `group_runs`.
        methods: The rows to keep, with commas between. By default all are kept.
        leaderboard: Add the published rows of each game's league.
    """
    names = PLOT_NAMES if plots is None else plots.split(",")
    chosen = {known_name(name, [*PLOT_NAMES, "none"], "plot") for name in names}
    if plots is not None and "leaderboard" in chosen and not leaderboard:
        raise ValueError("The plot leaderboard needs the published rows. Give --leaderboard too.")
    if RunFolder(out).started:
        raise ValueError(f"{out} is a run's folder, with a plot of its own. Choose another --out.")
    conditions = group_runs(find_runs(folders), interval)
    compared = beside_the_leaderboards(conditions) if leaderboard else []
    if methods is not None:
        conditions, compared = only_methods(methods, conditions, compared)
    content = how_to_read(conditions), tables_of(conditions, compared)
    out.mkdir(parents=True, exist_ok=True)
    write_atomically(out / "runs.csv", csv_files.runs_csv(conditions))
    write_atomically(out / "curves.csv", csv_files.curves_csv(conditions))
    images = plot_leaderboards(compared, out) if "leaderboard" in chosen else []
    images += [x for name, draw in PLOTS.items() if name in chosen for x in draw(conditions, out)]
    _remove_other_plots(out, images)
    figures = [f"{image.stem}.pdf" for image in images]
    write_atomically(out / "report.tex", latex(*content, figures).encode())
    links = "".join(f"\n![{image.stem}]({image.name})\n" for image in images)
    text, section = markdown(*content), f"\n## Plots\n{links}" if images else ""
    write_atomically(out / "report.md", f"# Results\n\n{text}{section}".encode())
    return text


def _remove_other_plots(out: Path, images: Sequence[Path]) -> None:
    """An earlier report's plots would pass for this one's."""
    for plot in [*out.glob("*.png"), *out.glob("*.pdf")]:
        is_a_reports = re.sub(r"-\d+$", "", plot.stem) in PLOT_NAMES
        if is_a_reports and plot.with_suffix(".png") not in images:
            plot.unlink()
