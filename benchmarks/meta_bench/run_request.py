"""Works out which run, and which folder, the flags of `meta-bench run` mean."""

import dataclasses
import itertools
import os
import re
from collections.abc import Sequence
from pathlib import Path

from meta_agents import Config, configure
from meta_bench.overrides import parse_assignments, read_toml, settings_of_file
from meta_bench.run_folder import RunFolder


def requested_run(
    algo: str | None,
    env: str | None,
    seed: int | None,
    preset: str | None,
    config_file: Path | None,
    assignments: Sequence[str],
    out: Path | None,
    resume: bool,
) -> tuple[Config, RunFolder]:
    """Lay `--set` over the file, and the file over the preset.

    On `--resume`, whatever the flags leave out comes from the run's folder.
    """
    settings = settings_of_file(read_toml(config_file), config_file) if config_file else {}
    settings |= parse_assignments(assignments)
    if out is None:
        if algo is None or env is None:
            raise ValueError("Give --algo and --env, such as --algo meta_mapg --env ipd.")
        out = _default_folder(configure(algo, env, seed=seed or 0), resume)
    folder = RunFolder(out)
    if resume and folder.started:
        stored = folder.config(settings if preset is None else {})
        algo, env = algo or stored.algo, env or stored.task.name
        seed = stored.seed if seed is None else seed
        if preset is None:
            asked = configure(algo, env, seed=seed)
            if asked.task.name == stored.task.name:
                return dataclasses.replace(stored, algo=asked.algo, seed=seed), folder
    if algo is None or env is None:
        nothing = f"{out} holds no run to resume. " if resume else ""
        raise ValueError(f"{nothing}Give --algo and --env, such as --algo meta_mapg --env ipd.")
    config = configure(algo, env, seed=seed or 0, preset=preset or "default", settings=settings)
    return config, folder


def available_cores() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def slug(text: str) -> str:
    """`text` as part of a file name."""
    return re.sub(r"[^\w.=+-]+", "-", text).strip("-.")[:100] or "run"


def _default_folder(config: Config, resume: bool) -> Path:
    """runs/ALGO-ENV-seedN, numbered on if that is taken. To resume, the last that exists."""
    first = Path("runs", slug(f"{config.algo}-{config.task.name}-seed{config.seed}"))
    previous = candidate = first
    for number in itertools.count(2):
        if not candidate.exists():
            break
        previous, candidate = candidate, first.with_name(f"{first.name}-{number}")
    return previous if resume else candidate
