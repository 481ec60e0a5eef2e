"""Heat maps of methods by types of peer, for leagues and for arenas."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from meta_bench.common.figures import heat_map, panels, wrapped
from meta_bench.common.summary import is_arena, learner_groups, learner_name
from meta_bench.report.rows import Condition


def plot_learners(conditions: Sequence[Condition], out: Path) -> list[Path]:
    """One panel for each league. Return the file, if there is one."""
    leagues = [c for c in conditions if learner_groups(c.first["test"])]
    if not leagues:
        return []
    width = 3.2 + 0.62 * max(len(condition.types) for condition in leagues)
    height = 1.2 + 0.36 * max(len(condition.methods) for condition in leagues)
    path = out / "learners.png"
    with panels(path, len(leagues), 1, (width, height), pdf=True) as all_axes:
        for axes, condition in zip(all_axes, leagues, strict=True):
            groups = learner_groups(condition.first["test"])
            types = [label for labels in groups.values() for label in labels]
            methods = condition.ranked(groups)
            aucs = np.array([[m.auc_against([label]) for label in types] for m in methods])
            names = [learner_name(label, groups) for label in types]
            heat_map(axes, aucs, [method.league_name for method in methods], names)
            if len(groups) > 1:
                axes.axvline(len(groups["seen"]) - 0.5, color="black", linewidth=2)
            axes.set_title(f"{condition.name}: test AUC against each learner")
    return [path]


def plot_arenas(conditions: Sequence[Condition], out: Path) -> list[Path]:
    """For each arena, the agent's AUCs beside the other seat's. Return the file, if any."""
    arenas = [c for c in conditions if is_arena(c.first["test"])]
    if not arenas:
        return []
    height = 1.3 + 0.32 * max(len(condition.methods) for condition in arenas)
    path = out / "arena.png"
    with panels(path, 2 * len(arenas), 2, (5.6, height), pdf=True) as all_axes:
        for index, condition in enumerate(arenas):
            methods, types = condition.ranked(), condition.types
            own = [[m.mean("test", "auc"), *(m.auc_against([x]) for x in types)] for m in methods]
            other = [[m.peer_auc(), *map(m.peer_auc, types)] for m in methods]
            names, limit = [m.name for m in methods], np.abs([own, other]).max()
            pair = all_axes[2 * index : 2 * index + 2]
            for axes, aucs, whose in zip(pair, (own, other), ("agent", "other seat"), strict=True):
                heat_map(axes, np.array(aucs), names, ["mean", *types], limit)
                axes.axvline(0.5, color="black", linewidth=2)
                axes.set_title(wrapped(f"{condition.name}: the {whose}'s AUC", 40))
    return [path]
