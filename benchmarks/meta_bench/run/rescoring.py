"""Scores a saved agent again, under other settings of its task."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import click

from marl_nonstationary_envs import Evaluation, TextAgent, evaluate
from marl_nonstationary_envs.internal import possible_tables
from meta_agents import Config, load_agent
from meta_agents.internal import (
    Progress,
    agent_file,
    check_code,
    content_change,
    env_settings,
    read_agent,
    read_checkpoint,
    read_results,
)
from meta_bench.common.machine import check_memory, default_workers
from meta_bench.common.overrides import env_changes
from meta_bench.run.definition import content_hash, definition_of, stored_content, write_json
from meta_bench.run.folder import RunFolder
from meta_bench.run.record import check_record_folder, write_record
from meta_bench.run.running import machine_record, training_record
from meta_bench.run.sources import AgentSource, agent_and_config


def rescore(
    source: str,
    settings: Mapping[str, Any],
    seed: int | None,
    workers: int | None,
    env: str | None = None,
    against: Sequence[str] = (),
    trust_code: bool = False,
    out: Path | None = None,
    label: str | None = None,
    personas: int | None = None,
    record: Path | None = None,
    tables: str | None = None,
) -> dict[str, Any]:
    """Return the `test` object of the agent that `source` names.

    `out` keeps it for reports, and the folder `record` gets the `tables`, or all that there are.
    """
    if tables and record is None:
        raise ValueError("--tables says what --record writes. Give --record too.")
    if label and out is None:
        raise ValueError("--label names a saved result. Give --out too.")
    changes = env_changes(settings)
    split = changes.pop("split", "test")
    agent, config = agent_and_config(source, changes, env, against, trust_code)
    workers = workers or default_workers(config, training=False)
    check_memory(config, workers, training=False)
    seed = config.seed if seed is None else seed
    peers = f"against {', '.join(against)}" if against else f"{split} personas"
    click.echo(f"{source} on {config.task.name}, seed {seed}, {peers}", err=True)
    named = AgentSource(source, trust_code)
    options: dict[str, Any] = {"workers": workers, "personas": personas}
    if record is not None:
        check_record_folder(record)
        options["record"] = tables or possible_tables(config.task)
    if out is not None or isinstance(agent, TextAgent):
        options["resume"] = (out or Path()) / f".unfinished-{named.digest(agent)}-{seed}.npz"

    def score() -> dict[str, Any]:
        result = _score(agent, config, split, seed, **options)
        if record is not None:
            write_record(result, config.task, f"{source} on {config.task.name}", record)
        return result.to_dict()

    if out is None:
        return score()
    (folder := RunFolder(out)).check_empty(config)
    results = _description(named, config, seed)
    with folder.locked():
        folder.check_empty(config)
        results["label"] = label or results["label"]
        results["test"] = score()
        write_json(folder.results, results)
    return results["test"]


def _description(source: AgentSource, config: Config, seed: int) -> dict[str, Any]:
    """All of a `results.json` except its test. A trained agent's `seed` is that of its training."""
    results = definition_of(config) | machine_record(config) | {"test_seed": seed}
    results |= _training_of(source, config)
    if not source.is_saved:
        return results | {"seed": seed}
    stored = source.definition()
    is_changed = content_change(stored_content(stored), config.task)
    if is_changed or stored["config"]["env"] != results["config"]["env"]:
        results |= training_notes(stored)
    is_run = Path(source.name).is_dir()
    return results | {"label": stored["label"] if is_run else source.name}


def training_notes(trained: Mapping[str, Any]) -> dict[str, Any]:
    """What a score on another task records of the task in its agent's definition."""
    return {"trained_on": trained["config"]["env"], "trained_on_hash": content_hash(trained)}


def _training_of(source: AgentSource, config: Config) -> dict[str, Any]:
    """The `train` and `val` of the agent's results. A lone agent file records only its chains."""
    run = RunFolder(Path(source.name))
    if run.results.is_file():
        record = read_results(run.results)
    elif run.checkpoint.is_file():
        header = read_checkpoint(run.checkpoint)[0]
        progress = Progress.from_header(header, run.checkpoint)
        record = training_record(source.config(config.task.name, {}), progress, workers=1)
    else:
        costs = ("env_steps", "lookahead_steps", "seconds", "core_seconds", "workers")
        chains = config.budget
        if chains and source.is_saved:
            chains = read_agent(agent_file(source.name))[0]["chains_played"]
        train = {"chains": chains} | dict.fromkeys(costs, None if config.budget else 0)
        record = {"train": train, "val": {"auc": None, "chains": None, "history": []}}
    return {"train": record["train"], "val": record["val"]}


def finish_rescoring(run: RunFolder, rescoring: RunFolder) -> None:
    """Write the results of a study's `evals` entry, whose folder has been claimed."""
    definition = rescoring.read_definition()
    check_code(definition, run.path, trust_code=False)
    config = run.config().with_env(env_settings(definition, rescoring.path))
    test = _score(load_agent(run.path), config, "test", config.seed, workers=1, progress=False)
    trained = read_results(run.results)
    trained.pop("pooled_as", None)  # It describes the task of training.
    write_json(rescoring.results, {**trained, **definition, "test": test.to_dict()})


def _score(agent: Any, config: Config, split: str, seed: int, **options: Any) -> Evaluation:
    repeats = config.train.test_chains or None
    return evaluate(agent, config.task, split, seed, chains_per_persona=repeats, **options)
