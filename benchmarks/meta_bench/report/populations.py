"""Finds the population on which a stored run was scored."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from marl_nonstationary_envs import Population
from marl_nonstationary_envs.internal import is_users_game, stored_task
from marl_nonstationary_envs.populations.archive_file import load_population
from marl_nonstationary_envs.populations.sampling import PersonaSample
from meta_bench.common.errors import EXPECTED
from meta_bench.run.folder import RunFolder


def population_of(folder: RunFolder, results: Mapping[str, Any]) -> Population | None:
    """The run's population, if it is at hand. No code of a user's, or a stranger's, is imported."""
    try:
        settings = {**folder.env_settings(results), "peer_rule": None}
        if is_users_game(results["env"]):
            population = load_population(Path(settings["population"]))
        else:
            population = stored_task(results["env"], settings).personas
    except EXPECTED:
        return None
    return population if population.hash == results["population"]["hash"] else None


def complete_samples(runs: Sequence[tuple[RunFolder, dict[str, Any]]]) -> None:
    """Give runs of one condition the `sample` of their test, which version 0.1.0 did not store.

    With several peers it cannot be recovered, since those runs did not record who was seated.
    """
    tests = [results["test"] for _, results in runs]
    lacking = [test for test in tests if "sample" not in test and "persona_aucs" in test]
    folder, results = runs[0]
    if not lacking or results["config"]["env"]["n_players"] > 2:
        return
    if (population := population_of(folder, results)) is not None:
        sample = PersonaSample.of(population, "test")
    elif is_users_game(results["env"]) and results["config"]["env"]["population"] == "standard":
        (each,) = np.indices([sum(map(len, lacking[0]["persona_aucs"].values()))])
        sample = PersonaSample(0 * each, 0 * each, each, each[:, None])  # Independent, of one type.
    else:
        return
    for test in lacking:
        test["sample"] = sample.to_dict()
