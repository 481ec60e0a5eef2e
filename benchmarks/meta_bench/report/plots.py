"""A report's plots of scores. Each function returns the files that it wrote."""

import textwrap
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from meta_bench.figures import legend_below, panels, score_name
from meta_bench.report.grouping import Condition, over_seeds

_MOST_TYPE_PANELS = 6
_BATCH = "batch (peer updates so far)"


def plot_adaptation(conditions: Sequence[Condition], out: Path) -> list[Path]:
    """Test curves with 95% bands and each seed's points. A lone condition is split by type too."""
    views: list[tuple[Condition, str, tuple[str, ...]]] = [(c, c.name, ()) for c in conditions]
    if len(conditions) == 1 and 1 < len(conditions[0].types) <= _MOST_TYPE_PANELS:
        views += [(conditions[0], f"against {t}", ("by_type", t)) for t in conditions[0].types]
    colours, path = _colours(conditions), out / "adaptation.png"
    with panels(path, len(views), columns=2 if len(views) == 4 else 3) as all_axes:
        for axes, (condition, title, keys) in zip(all_axes, views, strict=True):
            for method in condition.methods:
                curves = method.values("test", *keys, "curve")
                _draw_seeds(axes, np.arange(curves.shape[1]), curves, colours[method.name])
            axes.set(
                title=_wrapped(title), xlabel=_BATCH, ylabel=score_name(condition.first["env"])
            )
            axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        _legend(all_axes[0], colours)
    return [path]


def plot_aucs(conditions: Sequence[Condition], out: Path) -> list[Path]:
    """Bars with 95% intervals and each seed's point."""
    colours, path = _colours(conditions), out / "auc.png"
    one_game = len({condition.first["env"] for condition in conditions}) == 1
    with panels(path, len(conditions), size=(3.8, 3.2), sharey=one_game) as all_axes:
        for axes, condition in zip(all_axes, conditions, strict=True):
            for place, method in enumerate(condition.methods):
                aucs = method.values("test", "auc")
                mean, margin = over_seeds(aucs)
                interval = None if np.isnan(margin) else margin
                axes.bar(place, mean, 0.7, yerr=interval, capsize=4, color=colours[method.name])
                spread = 0.4 * (np.arange(len(aucs)) + 0.5) / len(aucs) - 0.2
                axes.plot(place + spread, aucs, "o", color="black", markerfacecolor="white", ms=4)
            axes.axhline(0, color="black", linewidth=0.8)
            axes.set(title=_wrapped(condition.name), ylabel="test AUC")
            names = [
                textwrap.shorten(method.name, 30, placeholder="…") for method in condition.methods
            ]
            axes.set_xticks(range(len(names)), names, rotation=30, ha="right", fontsize=8)
        _legend(all_axes[0], colours)
    return [path]


def plot_training(conditions: Sequence[Condition], out: Path) -> list[Path]:
    """Validation AUC against training chains."""
    trained = [condition for condition in conditions if "trained_on" not in condition.first]
    if not trained:
        return []
    colours, path = _colours(conditions), out / "training.png"
    with panels(path, len(trained)) as all_axes:
        for axes, condition in zip(all_axes, trained, strict=True):
            for method in condition.methods:
                history = method.values("val", "history")
                _draw_seeds(axes, history[0, :, 0], history[..., 1], colours[method.name])
            axes.set(
                title=_wrapped(condition.name), xlabel="training chains", ylabel="validation AUC"
            )
        _legend(all_axes[0], colours)
    return [path]


def plot_actions(conditions: Sequence[Condition], out: Path) -> list[Path]:
    """How often the agent and the first peer choose each action along a chain, over all seeds."""
    paths = []
    for number, condition in enumerate(conditions, 1):
        if not (names := condition.first["test"]["action_names"]):
            continue
        types = condition.types[:_MOST_TYPE_PANELS]
        shown = names[:1] if len(names) == 2 else names
        views = [(method, label) for method in condition.methods for label in types]
        paths.append(out / ("actions.png" if len(conditions) == 1 else f"actions-{number}.png"))
        with panels(paths[-1], len(views), len(types), (3.6, 2.2), sharey=True) as all_axes:
            for axes, (method, label) in zip(all_axes, views, strict=True):
                shares = method.estimate("test", "action_frequencies", label).mean
                lines = [
                    axes.plot(shares[:, seat, action], style, color=f"C{action}")[0]
                    for action in range(len(shown))
                    for seat, style in enumerate(("o-", "x--"))
                ]
                axes.set(title=_wrapped(f"{method.name} against {label}"), ylim=(-0.05, 1.05))
                axes.set(xlabel="batch", ylabel="probability")
                axes.xaxis.set_major_locator(MaxNLocator(integer=True))
            labels = [f"{who} plays {name}" for name in shown for who in ("agent", "peer")]
            legend_below(all_axes[0], lines, labels)
            all_axes[0].figure.suptitle(condition.name)
    return paths


def _draw_seeds(axes: Axes, x: np.ndarray, seeds: np.ndarray, colour: str) -> None:
    mean, margin = over_seeds(seeds)
    axes.plot(x, mean, color=colour, linewidth=2)
    axes.plot(x, seeds.T, ".", color=colour, markersize=4, alpha=0.7)
    if len(seeds) > 1 and len(x) > 1:
        axes.fill_between(x, mean - margin, mean + margin, color=colour, alpha=0.15, linewidth=0)


def _colours(conditions: Sequence[Condition]) -> dict[str, str]:
    names = dict.fromkeys(method.name for condition in conditions for method in condition.methods)
    return {name: f"C{index}" for index, name in enumerate(names)}


def _legend(axes: Axes, colours: dict[str, str]) -> None:
    lines = [Line2D([], [], color=colour, linewidth=4) for colour in colours.values()]
    legend_below(axes, lines, list(colours))


def _wrapped(title: str) -> str:
    return textwrap.fill(title, 42)
