"""Carries out one run, from its config to its finished folder."""

import math
import platform
import sys
import time
from collections.abc import Iterable
from contextlib import ExitStack
from typing import Any

import marl_nonstationary_envs
import meta_agents
from meta_agents import Config, Trainer, Workers
from meta_agents.internal import Progress, read_results
from meta_bench.common.machine import check_memory, processor_name
from meta_bench.common.summary import title_of
from meta_bench.run.definition import write_json
from meta_bench.run.folder import RunFolder
from meta_bench.run.logs import TrainingLog, check_tensorboard
from meta_bench.run.progress import Record, RunProgress

CHECKPOINT_SECONDS = 10
_LIBRARIES = ("numpy", "numba", "torch", "gymnasium", "mujoco", "stable_baselines3")


class Paused(Exception):
    """A run has used its share of time, and can be resumed."""


def execute(
    config: Config,
    folder: RunFolder,
    *,
    workers: int = 1,
    resume: bool = False,
    label: str | None = None,
    tensorboard: bool = False,
    quiet: bool = False,
    pause_after: float = math.inf,
    test: bool = True,
) -> dict[str, Any]:
    """Train, test and plot. Return the content of `results.json`.

    Without `test`, that content has no test scores and goes to `validation.json`, so the run can be
    resumed.
    Training that outlasts `pause_after` seconds saves a checkpoint and raises `Paused`.
    """
    check_memory(config, workers)
    if tensorboard:
        check_tensorboard()
    if not folder.started:
        folder.check_empty(config)
    with ExitStack() as stack:
        shown = stack.enter_context(RunProgress(config.budget, quiet))
        trainer = Trainer(config)
        stack.enter_context(folder.locked())
        folder.claim(config, resume, label=label)
        if folder.results.exists():
            return read_results(folder.results)
        if folder.checkpoint.exists():
            trainer.load_checkpoint(folder.checkpoint)
        try:
            with Workers(workers) as pool:
                records = shown.follow(trainer.rounds(pool), trainer, workers)
                _train(trainer, folder, records, tensorboard, pause_after)
                results = folder.read_definition() | training_record(
                    config, trainer.progress, workers
                )
                if not test:
                    write_json(folder.validation, results)
                    return results
                results["test"] = trainer.test(pool).to_dict()
            trainer.save_agent(folder.agent)
            from meta_bench.run.plot import plot_run  # Matplotlib is slow to import.

            plot_run(results, f"{title_of(results)} on {results['env']}", folder.plot)
            write_json(folder.results, results)
            folder.validation.unlink(missing_ok=True)
            return results
        except (KeyboardInterrupt, OSError, MemoryError) as error:
            error.add_note(folder.resume_advice)
            raise


def _train(
    trainer: Trainer,
    folder: RunFolder,
    records: Iterable[Record],
    tensorboard: bool,
    pause_after: float,
) -> None:
    progress = trainer.progress
    started = saved = time.monotonic()
    logged = max(progress.rounds, len(progress.validations))  # A script validates without a round.
    with TrainingLog(folder, logged, progress.chains, tensorboard) as log:
        for record in records:
            log.write(record)
            if "val_auc" in record:
                trainer.save_agent(folder.agent)
            now = time.monotonic()
            pausing = now - started > pause_after
            if "val_auc" in record or pausing or now - saved > CHECKPOINT_SECONDS:
                trainer.save_checkpoint(folder.checkpoint)
                saved = now
            if pausing:
                raise Paused


def training_record(config: Config, progress: Progress, workers: int) -> dict[str, Any]:
    """What `results.json` says of the training so far, and of the machine."""
    assert progress.best is not None
    whole_chains = progress.chains * config.training_task.steps_per_chain
    return machine_record(config) | {
        "train": {
            "chains": progress.chains,
            "env_steps": whole_chains - progress.unplayed_steps,
            "lookahead_steps": progress.lookahead_steps,
            "seconds": round(progress.seconds, 2),
            "core_seconds": round(progress.core_seconds, 2),
            "workers": workers,
            "skipped_steps": progress.skipped,
            **({"out_of_steps": True} if progress.out_of_steps else {}),
        },
        "val": {
            "auc": progress.best[1],
            "chains": progress.best[0],
            "history": [[chains, round(auc, 4)] for chains, auc in progress.validations],
        },
    }


def machine_record(config: Config) -> dict[str, Any]:
    """What `results.json` says of where its scores were measured, and of their unit."""
    score_name = config.task.game.score_name
    return {"versions": _versions(), "processor": processor_name(), "score_name": score_name}


def _versions() -> dict[str, str]:
    used = [sys.modules[name] for name in _LIBRARIES if name in sys.modules]
    packages = [meta_agents, marl_nonstationary_envs, *used]
    versions = {package.__name__: str(package.__version__) for package in packages}
    return {"meta_bench": meta_agents.__version__, **versions, "python": platform.python_version()}
