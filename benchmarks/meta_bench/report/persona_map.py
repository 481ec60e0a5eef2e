"""A map of each population on its first two principal components."""

from collections.abc import Sequence
from pathlib import Path

import click
import numpy as np
from matplotlib.lines import Line2D

from marl_nonstationary_envs import Population
from marl_nonstationary_envs.internal import is_users_game
from meta_agents.internal import population_of
from meta_bench.common.figures import legend_below, panels
from meta_bench.report.rows import Condition

_STYLES: dict[str, dict] = {
    "train": {"marker": ".", "alpha": 0.35},
    "val": {"marker": "+"},
    "test": {"marker": "o", "markeredgecolor": "black"},
}


def principal_components(points: np.ndarray) -> np.ndarray:
    """Project points (n, features) on the two directions of greatest variance: shape (n, 2)."""
    left, lengths, _ = np.linalg.svd(points - points.mean(axis=0), full_matrices=False)
    projected = (left * lengths)[:, :2]
    return np.pad(projected, ((0, 0), (0, 2 - projected.shape[1])))


def plot_personas(conditions: Sequence[Condition], out: Path) -> list[Path]:
    """Colour gives the type, and the marker the split. Return the file, if there is one."""
    by_hash = {condition.first["population"]["hash"]: condition for condition in conditions}
    maps = [(c.first["env"], found) for c in by_hash.values() if (found := _population(c))]
    if not maps:
        return []
    types = list(dict.fromkeys(label for _, population in maps for label in population.types))
    with panels(path := out / "personas.png", len(maps), pdf=True) as all_axes:
        for axes, (env, population) in zip(all_axes, maps, strict=True):
            points = principal_components(population.personas.reshape(len(population), -1))
            groups = list(
                zip(population.types, population.splits or ["test"] * len(population), strict=True)
            )
            for label, split in sorted(
                set(groups), key=lambda g: (list(_STYLES).index(g[1]), g[0])
            ):
                members = points[[group == (label, split) for group in groups]]
                axes.plot(
                    *members.T, linestyle="", color=f"C{types.index(label)}", **_STYLES[split]
                )
            axes.set(title=f"{env}: {population.name}", xlabel="component 1", ylabel="component 2")
        named = types[:10]
        keys = [Line2D([], [], color=f"C{index}", linewidth=4) for index in range(len(named))]
        keys += [Line2D([], [], color="grey", linestyle="", **style) for style in _STYLES.values()]
        legend_below(all_axes[0], keys, [*named, *_STYLES])
    return [path]


def _population(condition: Condition) -> Population | None:
    """The population that the condition was scored on. A user's game has one only as a file."""
    if condition.first["population"].get("agents"):  # They have no parameters to map.
        return None
    population = population_of(condition.first, condition.methods[0].runs[0].folder.path)
    if population is None and not is_users_game(condition.first["env"]):
        click.echo(f"No persona map for {condition.name}: its population is not at hand.", err=True)
    return population
