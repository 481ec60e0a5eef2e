"""Scores a saved agent again, under other settings of its task."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import click

from marl_nonstationary_envs import evaluate
from meta_agents import Config, Trainer, load_agent
from meta_agents.storage.definitions import check_code, read_definition
from meta_bench.common.machine import check_memory, default_workers
from meta_bench.common.overrides import env_changes
from meta_bench.run.definition import definition_of, write_json
from meta_bench.run.folder import RunFolder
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
) -> dict[str, Any]:
    """Return the `test` object of the agent that `source` names. `out` keeps it for reports."""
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
    if out is None:
        return _score(agent, config, split, seed, workers=workers)
    with (folder := RunFolder(out)).locked():
        folder.check_empty()
        results = _description(AgentSource(source, trust_code), config, seed)
        results["label"] = label or results["label"]
        results["test"] = _score(agent, config, split, seed, workers=workers)
        write_json(folder.results, results)
    return results["test"]


def _description(source: AgentSource, config: Config, seed: int) -> dict[str, Any]:
    """All of a `results.json` except its test. A trained agent's `seed` is that of its training."""
    results = definition_of(config) | machine_record(config) | {"test_seed": seed}
    results |= _training_of(source, config)
    if not source.is_saved:
        return results | {"seed": seed}
    stored = source.definition()
    if stored["config"]["env"] != results["config"]["env"]:
        results["trained_on"] = stored["config"]["env"]
    is_run = Path(source.name).is_dir()
    return results | {"label": stored.get("label") if is_run else source.name}


def _training_of(source: AgentSource, config: Config) -> dict[str, Any]:
    """The `train` and `val` of the agent's results. A lone agent file does not record them."""
    run = RunFolder(Path(source.name))
    if run.results.is_file():
        record = read_definition(run.results)
    elif run.checkpoint.is_file():
        trainer = Trainer(source.config(config.task.name, {}))
        trainer.load_checkpoint(run.checkpoint)
        record = training_record(trainer, workers=1)
    else:
        costs = ("env_steps", "lookahead_steps", "seconds", "core_seconds", "workers")
        train = {"chains": config.budget} | dict.fromkeys(costs, None if config.budget else 0)
        record = {"train": train, "val": {"auc": None, "chains": None, "history": []}}
    return {"train": record["train"], "val": record["val"]}


def finish_rescoring(run: RunFolder, rescoring: RunFolder) -> None:
    """Write the results of a study's `evals` entry, whose folder has been claimed."""
    definition = rescoring.read_definition()
    check_code(definition, run.path, trust_code=False)
    config = run.config().with_env(rescoring.env_settings(definition))
    test = _score(load_agent(run.path), config, "test", config.seed, workers=1, progress=False)
    write_json(rescoring.results, {**read_definition(run.results), **definition, "test": test})


def _score(agent: Any, config: Config, split: str, seed: int, **options: Any) -> dict[str, Any]:
    repeats = config.train.test_chains or None
    return evaluate(
        agent, config.task, split, seed, chains_per_persona=repeats, **options
    ).to_dict()
