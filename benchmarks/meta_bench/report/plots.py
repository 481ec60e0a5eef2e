"""A report's plots of scores. Each function returns the files that it wrote."""

import itertools
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import to_hex
from matplotlib.lines import Line2D
from matplotlib.ticker import EngFormatter, MaxNLocator

from meta_agents import ALGORITHMS
from meta_bench.common.figures import legend_below, numbered_paths, panels, wrapped
from meta_bench.report.intervals import over_seeds
from meta_bench.report.rows import Condition, Row

_MOST_TYPE_PANELS = 6
_MOST_LINES = 8
"""With more methods than this, each gets a panel of its own, and no legend is needed."""
_BATCH = "batch (peer updates so far)"


class _Curves(NamedTuple):
    """One method's curves (seeds, points) at the positions `x`."""

    method: Row
    x: np.ndarray
    seeds: np.ndarray


class _View(NamedTuple):
    """The curves that belong on one pair of axes."""

    title: str
    ylabel: str
    curves: list[_Curves]


def plot_adaptation(conditions: Sequence[Condition], out: Path) -> list[Path]:
    """Test curves with each seed's points. A lone condition of few methods is split by type too."""

    def view(condition: Condition, title: str, *keys: str) -> _View:
        scores = {row.name: row.values("test", *keys, "curve") for row in condition.methods}
        batches = np.arange(len(condition.first["test"]["curve"]))
        curves = [_Curves(row, batches, scores[row.name]) for row in condition.methods]
        return _View(title, condition.first["score_name"], curves)

    views, first = [view(condition, condition.name) for condition in conditions], conditions[0]
    is_small = len(first.methods) <= _MOST_LINES and 1 < len(first.types) <= _MOST_TYPE_PANELS
    if len(conditions) == 1 and is_small:
        views += [view(first, f"against {label}", "by_type", label) for label in first.types]
    return _plot_views(views, _BATCH, _colours(conditions), out / "adaptation.png")


def plot_training(conditions: Sequence[Condition], out: Path) -> list[Path]:
    """Validation AUC against training chains, for the methods that trained in each condition."""
    views = []
    for condition in (c for c in conditions if "trained_on" not in c.first):
        curves = [found for row in condition.methods if (found := _validations(row))]
        views += [_View(condition.name, "validation AUC", curves)] if curves else []
    return _plot_views(views, "training chains", _colours(conditions), out / "training.png")


def _validations(method: Row) -> _Curves | None:
    """The validations that all of a method's seeds have, if it trains."""
    histories = [run.results["val"]["history"] for run in method.runs]
    if not (method.first["train"]["chains"] and (shared := min(map(len, histories)))):
        return None
    points = np.array([history[:shared] for history in histories])
    return _Curves(method, points[0, :, 0], points[..., 1])


def plot_aucs(conditions: Sequence[Condition], out: Path) -> list[Path]:
    """A panel for each condition, with a named bar, its 95% interval and each seed's point."""
    colours, path = _colours(conditions), out / "auc.png"
    longest = min(max(map(len, colours)), 42)
    size = 3.6 + 0.075 * longest, 1.1 + 0.27 * max(len(c.methods) for c in conditions)
    with panels(path, len(conditions), 2, size, pdf=True) as all_axes:
        for axes, condition in zip(all_axes, conditions, strict=True):
            methods = condition.ranked()
            for place, method in enumerate(methods):
                (mean, margin), seeds = method.interval(), method.values("test", "auc")
                error = None if np.isnan(margin) else margin
                axes.barh(place, mean, xerr=error, capsize=2, color=colours[method.name])
                axes.plot(seeds, [place] * len(seeds), "o", color="black", mfc="white", ms=3)
            axes.axvline(0, color="black", linewidth=0.8)
            axes.set_yticks(
                range(len(methods)), [wrapped(row.marked_name, lines=2) for row in methods]
            )
            over = "seeds" if methods[0].seeds_alone else "seeds and personas"
            xlabel = f"AUC. Whiskers are 95% intervals\nover {over}."
            axes.set(title=wrapped(condition.name), xlabel=xlabel)
            axes.set_ylim(len(methods) - 0.4, -0.6)
    return [path]


def plot_actions(conditions: Sequence[Condition], out: Path) -> list[Path]:
    """How often the agent and the first peer choose each action along a chain, over all seeds."""
    paths = []
    for number, condition in enumerate(conditions, 1):
        if not (names := condition.first["test"]["action_names"]):
            continue
        types = condition.types[:_MOST_TYPE_PANELS]
        shown = names[:1] if len(names) == 2 else names[:10]
        views = [(method, label) for method in condition.methods for label in types]
        paths.append(out / ("actions.png" if len(conditions) == 1 else f"actions-{number}.png"))
        layout = len(views), len(types), (3.6, 2.2)
        with panels(paths[-1], *layout, pdf=True, sharey=True) as all_axes:
            for axes, (method, label) in zip(all_axes, views, strict=True):
                shares = method.mean("test", "action_frequencies", label)
                lines = [
                    axes.plot(shares[:, seat, action], style, color=f"C{action}")[0]
                    for action in range(len(shown))
                    for seat, style in enumerate(("o-", "x--"))
                ]
                axes.set(
                    title=wrapped(f"{method.name} against {label}", lines=3), ylim=(-0.05, 1.05)
                )
                axes.set(xlabel="batch", ylabel="probability")
                axes.xaxis.set_major_locator(MaxNLocator(integer=True))
            labels = [f"{who} plays {name}" for name in shown for who in ("agent", "peer")]
            legend_below(all_axes[0], lines, labels)
            cut = f": the first {len(types)} types" if len(types) < len(condition.types) else ""
            all_axes[0].figure.suptitle(wrapped(condition.name + cut, 70))
    return paths


def _plot_views(
    views: Sequence[_View], xlabel: str, colours: dict[str, str], path: Path
) -> list[Path]:
    """One figure with a panel for each view, or if there are many methods a figure for each."""
    shown = dict.fromkeys(curves.method.name for view in views for curves in view.curves)
    if not 0 < len(shown) <= _MOST_LINES:
        paths = numbered_paths(path, len(views))
        return [_plot_each_method(view, xlabel, x) for view, x in zip(views, paths, strict=False)]
    with panels(path, len(views), 2 if len(views) == 4 else 3, pdf=True) as all_axes:
        for axes, view in zip(all_axes, views, strict=True):
            for curves in view.curves:
                _draw_seeds(axes, curves, colours[curves.method.name])
            _label(axes, wrapped(view.title), xlabel, view.ylabel)
        lines = [Line2D([], [], color=colours[name], linewidth=4) for name in shown]
        legend_below(all_axes[0], lines, list(shown))
        all_axes[0].figure.suptitle(_key_to_the_marks(views[0]), fontsize=8)
    return [path]


def _plot_each_method(view: _View, xlabel: str, path: Path) -> Path:
    """A panel for each method, with the other methods' means in grey."""
    with panels(path, len(view.curves), 4, (2.7, 2.0), pdf=True, sharey=True) as all_axes:
        for axes, curves in zip(all_axes, view.curves, strict=True):
            _draw_seeds(axes, curves, "C0")
            own_range = axes.get_xlim()
            for other in view.curves:
                axes.plot(other.x, other.seeds.mean(axis=0), color="0.85", linewidth=1, zorder=1)
            _label(axes, wrapped(curves.method.name, 30, 3), "", "")
            axes.set_xlim(own_range)
        figure = all_axes[0].figure
        figure.suptitle(f"{view.title}\n{_key_to_the_marks(view)} Grey lines are other methods.")
        figure.supxlabel(xlabel)
        figure.supylabel(view.ylabel)
    return path


def _draw_seeds(axes: Axes, curves: _Curves, colour: str) -> None:
    """Runs keep no curve for each persona, so only an interval over seeds alone gives a band."""
    (method, x, seeds), (mean, margin) = curves, over_seeds(curves.seeds)
    axes.plot(x, mean, color=colour, linewidth=2)
    axes.plot(x, seeds.T, ".", color=colour, markersize=4, alpha=0.7)
    if method.seeds_alone and len(seeds) > 1 and len(x) > 1:
        axes.fill_between(x, mean - margin, mean + margin, color=colour, alpha=0.15, linewidth=0)


def _label(axes: Axes, title: str, xlabel: str, ylabel: str) -> None:
    axes.set(title=title, xlabel=xlabel, ylabel=ylabel)
    axes.xaxis.set_major_locator(MaxNLocator(4, integer=True))
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))


def _key_to_the_marks(view: _View) -> str:
    bands = ", and bands are 95% intervals over seeds"
    return f"Points are single seeds{bands if view.curves[0].method.seeds_alone else ''}."


def _colours(conditions: Sequence[Condition]) -> dict[str, str]:
    """A built-in algorithm has the same colour in every report. Other methods take those left."""
    names = dict.fromkeys(method.name for condition in conditions for method in condition.methods)
    paler = [to_hex(colour) for colour in colormaps["tab20"](range(1, 20, 2))]
    palette = [*(f"C{index}" for index in range(10)), *paler]
    fixed = dict(zip((entry.title for entry in ALGORITHMS.values()), palette, strict=False))
    taken = {fixed[name] for name in names if name in fixed}
    spare = itertools.cycle([colour for colour in palette if colour not in taken])
    return {name: fixed.get(name) or next(spare) for name in names}
