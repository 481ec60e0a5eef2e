"""Reads a study file into its cells: algorithms × games × settings × seeds."""

import itertools
import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

from marl_nonstationary_envs import game_name
from marl_nonstationary_envs.internal import known_name, progress_bar, shown, whole_number
from meta_agents import Config
from meta_agents.internal import checked_key, flatten, games_of, method_named, read_definition
from meta_bench.common.errors import EXPECTED
from meta_bench.common.overrides import env_changes, read_toml, settings_of_file
from meta_bench.run.folder import RunFolder, slug
from meta_bench.run.kept_settings import configure_in, with_stored_population
from meta_bench.run.rescoring import training_notes

MAX_CELLS = 100_000
_KEYS = ("algos", "envs", "seeds", "preset", "settings", "grid", "by_algo", "trials", "evals")


@dataclass(frozen=True)
class Cell:
    """One run of a study, and the other settings under which its agent is scored, by name.

    Attributes:
        other_seed: A run of the same settings that had started when the study was read.
        varied: Its settings from the study's `grid` and `trials`.
        test: Whether it goes on to the test and the evals, once it has been validated.
    """

    folder: RunFolder
    config: Config
    evals: dict[str, Config]
    other_seed: RunFolder | None = None
    varied: dict[str, Any] = field(default_factory=dict)
    test: bool = True

    def parts(self) -> list[tuple[RunFolder, Config]]:
        others = [(self.folder.rescoring(name), config) for name, config in self.evals.items()]
        return [(self.folder, self.config), *others]

    @property
    def finished(self) -> bool:
        if not self.test:
            return self.folder.validation.exists() or self.folder.results.exists()
        return all(folder.results.exists() for folder, _ in self.parts())

    @property
    def validation_auc(self) -> float:
        """That of a finished cell's best agent."""
        folder = self.folder
        stored = read_definition(folder.results if folder.results.exists() else folder.validation)
        return stored["val"]["auc"]

    def claim(self) -> None:
        """Write the cell's definition into its folder, which then holds all that a worker needs."""
        self.folder.claim(self.config, resume=True, **_pooling(self.config, self.other_seed))
        notes = training_notes(self.folder.read_definition())
        for name, config in self.evals.items():
            folder = self.folder.rescoring(name)
            other = self.other_seed.rescoring(name) if self.other_seed else None
            folder.path.mkdir(parents=True, exist_ok=True)
            folder.claim(config, resume=True, **notes, **_pooling(config, other))


def _pooling(config: Config, other_seed: RunFolder | None) -> dict[str, str]:
    """A new seed takes over the `pooled_as` of another seed with the same settings."""
    if not (other_seed and other_seed.started) or other_seed.difference(config, any_seed=True):
        return {}
    stored = other_seed.read_definition()
    return {"pooled_as": stored["pooled_as"]} if "pooled_as" in stored else {}


def store_settings(cells: Sequence[Cell]) -> None:
    """Claim every cell before any is run, so that no later change of a preset reaches it."""
    for cell in progress_bar(cells, "Storing settings", len(cells), "cell"):
        with suppress(*EXPECTED), cell.folder.locked():  # A failure is named in the cell's turn.
            cell.claim()


def read_study(path: Path, out: Path, n_seeds: int | None = None, test: bool = True) -> list[Cell]:
    """Check every cell before any is run. All cells of one seed come before the next seed's."""
    document = read_toml(path)
    try:
        study = {known_name(key, _KEYS, "study key"): value for key, value in document.items()}
        cells = [replace(cell, test=test) for cell in _cells(study, path, out, n_seeds)]
        if len({str(cell.folder.path).casefold() for cell in cells}) < len(cells):
            raise ValueError("two cells have the same folder name. Remove the repeated value.")
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    return cells


def _cells(study: dict[str, Any], path: Path, out: Path, n_seeds: int | None) -> Iterator[Cell]:
    def settings_in(table: Any, what: str) -> dict[str, Any]:
        settings = settings_of_file(_table(table, what), path)
        if "env.split" in settings:
            raise ValueError("a study always scores the test split. Only `eval` takes env.split.")
        return {checked_key(key): value for key, value in settings.items()}

    algos = [method_named(algo).name for algo in _names(study, "algos")]
    envs = _names(study, "envs")
    seeds = n_seeds or study.get("seeds", 1)
    if not isinstance(seeds, list):
        seeds = range(whole_number(seeds, "seeds", 1, MAX_CELLS))
    shared = settings_in(study.get("settings", {}), "settings")
    by_algo = {
        known_name(algo, algos, "algorithm of this study"): settings_in(table, f"by_algo.{algo}")
        for algo, table in _table(study.get("by_algo", {}), "by_algo").items()
    }
    trials = {}
    for algo, tables in _table(study.get("trials", {}), "trials").items():
        if not (isinstance(tables, list) and tables):
            raise ValueError(
                f"trials.{algo} must be a list of tables, each under [[trials.{algo}]]."
            )
        each = [settings_in(table, f"[trials.{algo}]") for table in tables]
        trials[known_name(algo, algos, "algorithm of this study")] = each
    evals, skipped = {}, {}
    folder_names: dict[str, str] = {}
    for name, table in _table(study.get("evals", {}), "evals").items():
        if (first := folder_names.setdefault(slug(name).casefold(), name)) != name:
            raise ValueError(f"the evals {first!r} and {name!r} give one folder name. Rename one.")
        changes = dict(_table(table, f"evals.{name}"))
        skip = _names(changes, "skip") if "skip" in changes else []
        changes.pop("skip", None)
        skipped[slug(name)] = [known_name(x, algos, "algorithm of this study") for x in skip]
        evals[slug(name)] = env_changes(settings_in(changes, f"evals.{name}"))
    grid = {checked_key(k): v for k, v in flatten(_table(study.get("grid", {}), "grid")).items()}
    for key, values in {**grid, "seeds": list(seeds)}.items():
        if not isinstance(values, list) or not values:
            raise ValueError(
                f"{key} must be a list of values, such as [1, 2], not {shown(values)}."
            )
    for key in (*shared, *grid):
        if not any(method_named(algo).takes(key) for algo in algos):
            raise ValueError(f"{key} has no effect on any algorithm of this study. Leave it out.")
    size = math.prod(map(len, (seeds, envs, *grid.values())))
    size *= sum(len(trials.get(algo, [{}])) for algo in algos)
    whole_number(size, "The number of cells", 1, MAX_CELLS)

    groups, preset = [], study.get("preset", "default")
    for env, algo in itertools.product(envs, algos):
        if not _plays(algo, env) and any(_plays(algo, other) for other in envs):
            continue
        base = {key: value for key, value in shared.items() if method_named(algo).depends_on(key)}
        axes = {key: values for key, values in grid.items() if method_named(algo).depends_on(key)}
        its_evals = {name: x for name, x in evals.items() if algo not in skipped[name]}
        numbered = enumerate(trials[algo], 1) if algo in trials else [(0, {})]
        for (number, trial), *values in itertools.product(numbered, *axes.values()):
            point = dict(zip(axes, values, strict=True))
            if both := sorted(point.keys() & trial.keys()):
                raise ValueError(f"{both[0]} is in both grid and trials. Give it in one of them.")
            varied = trial | settings_of_file(point, path)
            names = [game_name(env), *(f"{k}={v}" for k, v in point.items()), algo]
            parent = out.joinpath(*map(slug, names), f"trial{number}" if number else "")
            settings = base | by_algo.get(algo, {}) | varied
            its_seeds = _seeds(parent, algo, env, seeds, preset, settings, its_evals)
            groups.append(map(partial(replace, varied=varied), its_seeds))
    cells = (next(group) for _ in seeds for group in groups)
    yield from progress_bar(cells, "Checking", len(seeds) * len(groups), "cell")


def _seeds(
    parent: Path,
    algo: str,
    env: str,
    seeds: Sequence[Any],
    preset: str,
    settings: dict[str, Any],
    evals: dict[str, dict[str, Any]],
) -> Iterator[Cell]:
    """The cells that differ only in their seed. All that have not started share one task."""
    started = [RunFolder(x.parent) for x in sorted(parent.glob("seed*/run.json"))]
    other_seed, new = next(iter(started), None), None
    for seed in seeds:
        folder = RunFolder(parent / slug(f"seed{seed}"))
        if new is not None and not folder.started:
            seed = whole_number(seed, "seed", 0, 2**63 - 1)
            others = {name: replace(config, seed=seed) for name, config in new.evals.items()}
            yield Cell(folder, replace(new.config, seed=seed), others, other_seed)
            continue
        config = configure_in(folder, algo, env, seed, preset, settings, other_seed)
        others = {
            name: with_stored_population(folder.rescoring(name), config.with_env(changes))
            for name, changes in evals.items()
        }
        cell = Cell(folder, config, others, other_seed)
        if not folder.started:
            new = cell
            for earlier in started:
                earlier.check_same_content(config)
                for name in (name for name in others if earlier.rescoring(name).started):
                    earlier.rescoring(name).check_same_content(others[name])
        yield cell


def _plays(algo: str, env: str) -> bool:
    """A script or a shipped agent plays only those of a study's games that it was made for."""
    return not games_of(algo) or game_name(env) in games_of(algo)


def _table(value: Any, what: str) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise ValueError(f"{what} must be a table, under the heading [{what}].")
    return value


def _names(study: dict[str, Any], key: str) -> list[str]:
    names = study.get(key)
    names = [names] if isinstance(names, str) else names
    if not (isinstance(names, list) and names and all(isinstance(name, str) for name in names)):
        raise ValueError(f'{key} must be a list of names from `meta-bench list`: {key} = ["..."].')
    return names
