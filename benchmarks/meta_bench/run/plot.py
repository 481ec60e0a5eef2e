"""A run's `adaptation.png`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from matplotlib.ticker import MaxNLocator

from meta_bench.common.figures import legend_below, panels, wrapped


def plot_run(results: Mapping[str, Any], title: str, path: Path) -> None:
    """Draw the test curves beside the validation scores of training."""
    test = results["test"]
    by_type = test["by_type"] if 1 < len(test["by_type"]) <= 10 else {}
    with panels(path, 2, size=(4.8, 3.4)) as (adaptation, training):
        lines = [adaptation.plot(score["curve"], marker=".")[0] for score in by_type.values()]
        lines += adaptation.plot(test["curve"], color="black", marker="o", linewidth=2)
        lines += adaptation.plot(test["peer_curve"], color="grey", linestyle="--")
        labels = [f"against {label}" for label in by_type]
        legend_below(adaptation, lines, [*labels, "against all", "the peers' own"])
        adaptation.set(
            title=wrapped(f"{title}: test AUC {test['auc']:.2f}", 52),
            xlabel="batch (peer updates so far)",
            ylabel=results["score_name"],
        )
        adaptation.xaxis.set_major_locator(MaxNLocator(integer=True))
        training.plot(*zip(*results["val"]["history"], strict=True), color="black", marker=".")
        training.set(title="Training", xlabel="training chains", ylabel="validation AUC")
