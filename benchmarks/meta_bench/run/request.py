"""Works out which run, and which folder, the flags of `meta-bench run` mean."""

import itertools
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from marl_nonstationary_envs import game_name
from marl_nonstationary_envs.internal import aligned
from meta_agents import Config
from meta_agents.internal import check_code, checked_key, flatten, method_named
from meta_bench.run.folder import RunFolder, slug
from meta_bench.run.kept_settings import configure_in

_NAME_THE_RUN = "Give --algo and --env, such as --algo meta_mapg --env ipd."


def requested_run(
    algo: str | None,
    env: str | None,
    seed: int | None,
    preset: str | None,
    settings: Mapping[str, Any],
    out: Path | None,
    resume: bool,
    trust_code: bool,
) -> tuple[Config, RunFolder]:
    """On `--resume`, whatever the flags leave out comes from the run's folder."""
    if out is None:
        if algo is None or env is None:
            raise ValueError(
                _NAME_THE_RUN + (" Or give the run's folder as --out." if resume else "")
            )
        out = _default_folder(f"{method_named(algo).name}-{game_name(env)}-seed{seed or 0}", resume)
    folder = RunFolder(out)
    if resume and folder.started:
        stored = folder.read_definition()
        if "trained_on" in stored:
            raise ValueError(
                f"{out} is for the scores of an agent that trained elsewhere, and nothing trains "
                "here. To finish a study's evals, run the same `meta-bench sweep` again."
            )
        check_code(stored, out, trust_code)
        algo = method_named(algo or stored["algo"]).name
        env = game_name(env or stored["env"])
        seed = stored["seed"] if seed is None else seed
        if preset is None and (algo, env, seed) == (stored["algo"], stored["env"], stored["seed"]):
            return folder.config(settings, trust_code), folder
    if algo is None or env is None:
        raise ValueError((f"{out} holds no run to resume. " if resume else "") + _NAME_THE_RUN)
    return configure_in(folder, algo, env, seed or 0, preset or "default", settings), folder


def settings_table(config: Config, given: Mapping[str, Mapping[str, Any]]) -> str:
    """Each setting that bears on the run, with its value and where that came from.

    `given` holds the user's own settings by their source. Of two sources, the later one counts.
    """
    sources = {checked_key(key): name for name, each in given.items() for key in flatten(each)}
    rows, origins = [["setting", "value", "from"]], config.origins
    for key, value in flatten(config.settings()).items():
        if config.method.depends_on(key):
            origin = origins[key]
            if origin == "given":
                origin = sources.get(key, "the started run")
            rows.append([key, str(value), origin])
    return aligned(rows, labels=3)


def _default_folder(name: str, resume: bool) -> Path:
    """runs/ALGO-ENV-seedN, numbered on if that is taken. To resume, the last that exists."""
    first = Path("runs", slug(name))
    previous = candidate = first
    for number in itertools.count(2):
        if not candidate.exists():
            break
        previous, candidate = candidate, first.with_name(f"{first.name}-{number}")
    return previous if resume else candidate
