"""Turns run folders into Markdown and LaTeX tables, tidy CSV files and plots."""

import tempfile
from collections.abc import Sequence
from pathlib import Path

from marl_nonstationary_envs.internal import known_name
from meta_bench.report import csv_files
from meta_bench.report.folder import TEXT_FILES, check_replaceable, replace_report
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
    baseline: str | None = None,
    leaderboard: bool = False,
) -> str:
    """Write `report.md`, `report.tex` and the files that they show. Return the Markdown tables.

    Args:
        plots: The `PLOT_NAMES` to draw, with commas between, or "none". By default all are drawn.
        interval: That of `group_runs`.
        methods: The rows to keep, with commas between. By default all are kept.
        baseline: The method from which differences are taken. By default it is the best.
        leaderboard: Add the published rows of each game's league.
    """
    names = PLOT_NAMES if plots is None else plots.split(",")
    chosen = {known_name(name, [*PLOT_NAMES, "none"], "plot") for name in names}
    if plots is not None and "leaderboard" in chosen and not leaderboard:
        raise ValueError("The plot leaderboard needs the published rows. Give --leaderboard too.")
    if RunFolder(out).started:
        raise ValueError(f"{out} is a run's folder, with a plot of its own. Choose another --out.")
    check_replaceable(out, TEXT_FILES)
    conditions = group_runs(find_runs(folders), interval)
    compared = beside_the_leaderboards(conditions) if leaderboard else []
    if methods is not None:
        conditions, compared = only_methods(methods, conditions, compared)
    if baseline is not None:
        known = [
            name for condition in conditions for row in condition.methods for name in row.names
        ]
        baseline = known_name(baseline, known, "baseline")
    content = how_to_read(conditions), tables_of(conditions, compared, baseline)
    with tempfile.TemporaryDirectory(prefix="meta-bench-") as name:
        scratch = Path(name)
        images = plot_leaderboards(compared, scratch) if "leaderboard" in chosen else []
        for plot, draw in PLOTS.items():
            images += draw(conditions, scratch) if plot in chosen else []
        files = {path.name: path.read_bytes() for path in sorted(scratch.iterdir())}
    links = "".join(f"\n![{image.stem}]({image.name})\n" for image in images)
    text, section = markdown(*content), f"\n## Plots\n{links}" if images else ""
    files["runs.csv"] = csv_files.runs_csv(conditions)
    files["curves.csv"] = csv_files.curves_csv(conditions)
    files["report.tex"] = latex(*content, [f"{image.stem}.pdf" for image in images]).encode()
    files["report.md"] = f"# Results\n\n{text}{section}".encode()
    replace_report(out, files)
    return text
