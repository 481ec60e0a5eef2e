"""Lets a run that has started keep its settings, even if its preset has been retuned since."""

import dataclasses
import warnings
from collections.abc import Mapping
from typing import Any

from meta_agents import PRESETS, Config, configure
from meta_agents.internal import checked_key, env_settings, flatten, refuse_ignored, stored_csv
from meta_bench.run.definition import population_file
from meta_bench.run.folder import RunFolder


def configure_in(
    folder: RunFolder,
    algo: str,
    env: Any,
    seed: int,
    preset: str,
    settings: Mapping[str, Any],
    other_seed: RunFolder | None = None,
) -> Config:
    """`configure`, with the stored settings of the run in `folder` in place of the preset's.

    If no run has started there, it takes those of `other_seed`. Either run must have been asked
    for with the same preset and keys. If it was not, the caller finds that the runs differ.
    """
    refuse_ignored(algo, settings)
    today = configure(algo, env, seed=seed, preset=preset, settings=settings)
    today = with_stored_population(folder, today)
    earlier = folder if folder.started else other_seed
    if earlier is None or earlier.difference(today, any_seed=True) is None:
        return today
    stored = earlier.read_definition()
    if stored["request"] not in (None, today.request) or stored["algo"] != today.algo:
        return today
    if stored["request"] is None:  # If another preset gives the stored run, it was made with that.
        others = (configure(algo, env, preset=other, settings=settings) for other in PRESETS)
        if any(earlier.difference(other, any_seed=True) is None for other in others):
            return today
    kept = flatten({**stored["config"], "env": env_settings(stored, earlier.path)})
    kept |= {checked_key(key): value for key, value in flatten(settings).items()}
    config = configure(algo, env, seed=seed, preset=preset, settings=kept, stored=True)
    config = with_stored_population(folder, config)
    if earlier.difference(config, any_seed=True) is not None:
        return config if folder.started else today
    warnings.warn(
        f"Runs of {today.algo} on {today.task.name} that have started keep their settings, "
        f"which are not those of today's preset {preset}. For today's, choose another --out.",
        stacklevel=2,
    )
    return dataclasses.replace(config, request=today.request)


def with_stored_population(folder: RunFolder, config: Config) -> Config:
    """`config`, with its population's file read as it was when the run in `folder` started."""
    if not folder.started or population_file(config) is None:
        return config
    stored = folder.read_definition()["population"]["hash"]
    if config.task.personas.hash == stored:
        return config
    return config.with_env({"population": stored_csv(config.env["population"], stored)})
