"""The training loop of every algorithm: learn, validate, and keep the best."""

import copy
import math
import os
import time
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from marl_nonstationary_envs import Evaluation, Task, __version__, evaluate
from marl_nonstationary_envs.internal import (
    Workers,
    check_fields,
    damaged,
    load_archive,
    save_archive,
)
from meta_agents.configuration.config import Config
from meta_agents.storage.migrations import upgrade_checkpoint
from meta_agents.training.agent_state import agent_from_state, agent_state, make_algorithm
from meta_agents.training.gradient_learner import GradientLearner
from meta_agents.training.hard_personas import lowest_of_each_type
from meta_agents.training.protocol import Round, Selves
from meta_agents.training.task_content import content_change, task_content

MAX_SKIPS_IN_A_ROW = 20


@dataclass
class Progress:
    """How far a run has come.

    Attributes:
        chains: Training chains played.
        rounds: Outer steps, skipped ones included.
        seconds: Wall time of training and validation, over all sittings.
        core_seconds: Their cost. It is processor time with one worker, so that other work on the
            machine does not count, and wall time times the workers with more.
        lookahead_steps: The sum of that entry in the algorithm's log records, and the steps of
            the searches for `train.hardest`.
        unplayed_steps: The sum of that entry, which counts what chains left out by ending early.
        steps_per_chain: The most steps that an outer step has taken, for each of its chains.
        out_of_steps: Whether `train.steps` has ended the run before its last chain.
        skipped: Outer steps dropped for a non-finite gradient.
        validations: [chains, AUC] of every validation so far.
    """

    chains: int = 0
    rounds: int = 0
    seconds: float = 0.0
    core_seconds: float = 0.0
    lookahead_steps: int = 0
    unplayed_steps: int = 0
    steps_per_chain: int = 0
    out_of_steps: bool = False
    skipped: int = 0
    skipped_in_a_row: int = 0
    validations: list[list[Any]] = field(default_factory=list)

    @classmethod
    def from_header(cls, header: Mapping[str, Any], path: Path) -> "Progress":
        """Read it from the header of the checkpoint at `path`."""
        stored = header["progress"]
        fields = {name: type(value) for name, value in asdict(cls()).items()}
        check_fields(stored, fields, path)
        return cls(**{name: stored[name] for name in fields})

    @property
    def best(self) -> list[Any] | None:
        """The first validation with the highest AUC."""
        return max(self.validations, key=lambda validation: validation[1], default=None)


class Trainer:
    """Trains one algorithm. It can be saved between any two rounds, and resumed exactly.

    Args:
        config: The run, from `configure`.
        policy: Your own `nn.Module`, in place of `config.policy`.
    """

    def __init__(self, config: Config, policy: Any = None) -> None:
        for split in ("train", "val", "test") if config.method.trains else ("val", "test"):
            config.task.personas.indices(split)  # A missing one must not wait for the end.
        self.config, self._content = config, task_content(config.task)
        self.algorithm = make_algorithm(config, policy)
        if isinstance(self.algorithm, GradientLearner):
            self.algorithm.check_trainable()
        self.progress = Progress()
        self._policy, self._task = policy, config.training_task
        self._best_state = agent_state(self.algorithm)
        self._past_selves: list[tuple[dict[str, np.ndarray], Any]] = []  # states and agents

    @property
    def steps(self) -> int:
        """All the steps that training has played or simulated so far."""
        progress = self.progress
        played = progress.chains * self._task.steps_per_chain - progress.unplayed_steps
        return played + progress.lookahead_steps

    @property
    def finished(self) -> bool:
        """Whether the budget is spent."""
        return self.progress.chains >= self.config.budget or self.progress.out_of_steps

    def rounds(self, workers: Workers) -> Iterator[dict[str, float]]:
        """Spend the rest of the budget, yielding a log record after each outer step."""
        settings, progress = self.config.train, self.progress
        if not (self.config.budget or progress.validations):
            yield {"val_auc": self._validate(0, workers), "chains": 0, "seconds": 0}
        while not self.finished:
            started, used, first = time.perf_counter(), time.process_time(), progress.chains
            record = self._outer_step_within_budget(workers)
            stop, every = progress.chains, settings.validate_every
            if stop // every > first // every or self.finished:
                record["val_auc"] = self._validate(stop, workers)
                self._task = self.config.training_task
            progress.rounds += 1
            wall, used = time.perf_counter() - started, time.process_time() - used
            progress.seconds += wall
            progress.core_seconds += used if workers.count == 1 else wall * workers.count
            yield {**record, "chains": stop, "seconds": round(progress.seconds, 3)}

    def best_agent(self) -> Any:
        """The agent that did best on the validation personas."""
        met = self.config.met_personas
        return agent_from_state(self.config, self._best_state, met, self._policy)

    def test(self, workers: Workers) -> Evaluation:
        """Score the best agent on the test personas."""
        repeats = self.config.train.test_chains
        return self._evaluate(self.best_agent(), self.config.task, "test", repeats, workers)

    def save_agent(self, path: str | os.PathLike[str]) -> None:
        """Write the best agent, for `load_agent`."""
        notes = {
            "version": __version__,
            "own_policy": self._policy is not None,
            "met_personas": self.config.met_personas,
            "chains_played": self.progress.chains,
            **self._content,
        }
        save_archive(Path(path), "agent", self.config.to_dict() | notes, self._best_state)

    def save_checkpoint(self, path: str | os.PathLike[str]) -> None:
        """Write all that is needed to go on."""
        header = {**self.config.identity, **self._content, "progress": asdict(self.progress)}
        states = {"current": self.algorithm.state_dict(), "best": self._best_state}
        states |= {f"self {i}": state for i, (state, _) in enumerate(self._past_selves)}
        arrays = {f"{part}/{key}": x for part, state in states.items() for key, x in state.items()}
        if self._task.focus:
            arrays["focus"] = np.array(self._task.focus)
        save_archive(Path(path), "checkpoint", header, arrays)

    def load_checkpoint(self, path: str | os.PathLike[str]) -> None:
        """Go on from a checkpoint of the same run."""
        header, arrays = read_checkpoint(Path(path))
        for key, value in self.config.identity.items():
            if (stored := header.get(key)) != value:
                raise ValueError(
                    f"{path} is from another run: its {key} is {stored!r:.80}, not {value!r}."
                )
        if change := content_change(header, self.config.task):
            raise ValueError(f"{path} is from another run, with {change}.")
        progress = Progress.from_header(header, Path(path))
        try:
            self.algorithm.load_state_dict(_part(arrays, "current/"))
        except KeyError as error:
            raise damaged(Path(path), f"it has no {error}") from None
        self._best_state = _part(arrays, "best/")
        self._past_selves = []
        while state := _part(arrays, f"self {len(self._past_selves)}/"):
            self._add_past_self(state)
        if "focus" in arrays:
            self._task = self.config.training_task.focused_on(arrays["focus"])
        self.progress = progress

    def _add_past_self(self, state: dict[str, np.ndarray]) -> None:
        self._past_selves.append((state, agent_from_state(self.config, state, {}, self._policy)))

    def _outer_step(self, workers: Workers) -> dict[str, float]:
        settings, first = self.config.train, self.progress.chains
        if settings.hardest < 1 and not self._task.focus:
            self._task = self._against_the_hardest(workers)
        indices = range(first, min(first + settings.chains_per_step, settings.chains))
        before = self.steps
        with workers.computing():
            record = self._learn(indices, workers)
        self.progress.chains = indices.stop
        cost = math.ceil((self.steps - before) / len(indices))
        self.progress.steps_per_chain = max(self.progress.steps_per_chain, cost)
        return record

    def _outer_step_within_budget(self, workers: Workers) -> dict[str, float]:
        """An outer step, after which the run ends if a step as costly as any so far would not fit.

        Only afterwards does an algorithm say what a step has cost. One that turns out to exceed
        `train.steps` is undone, so no agent ever learns from more.
        """
        settings, progress = self.config.train, self.progress
        if not settings.steps:
            return self._outer_step(workers)
        state, before = copy.deepcopy(self.algorithm.state_dict()), asdict(progress)
        record = self._outer_step(workers)
        if (spent := self.steps) > settings.steps:
            self.algorithm.load_state_dict(state)
            vars(progress).update(before, out_of_steps=True)
            if not progress.chains:
                raise ValueError(
                    f"The first outer step takes {spent:,} steps with all that it simulates, and "
                    f"the budget is {settings.steps:,}. Raise it, lower train.chains_per_step, or "
                    "set train.hardest=1."
                )
            return {}
        coming = min(settings.chains_per_step, settings.chains - progress.chains)
        progress.out_of_steps = spent + coming * progress.steps_per_chain > settings.steps
        return record

    def _learn(self, indices: range, workers: Workers) -> dict[str, float]:
        config, progress = self.config, self.progress
        spent = indices.start / config.train.chains
        if config.train.steps:
            spent = min(max(spent, self.steps / config.train.steps), 1.0)
        selves = None
        if share := config.train.selves:
            selves = Selves(share, self.algorithm.agent(), [x for _, x in self._past_selves])
        try:
            metrics = self.algorithm.train(
                Round(self._task, config.seed, indices, spent, workers.map, selves)
            )
        except FloatingPointError:
            progress.skipped += 1
            progress.skipped_in_a_row += 1
            if progress.skipped_in_a_row >= MAX_SKIPS_IN_A_ROW:
                raise FloatingPointError(
                    f"The gradient was not finite {MAX_SKIPS_IN_A_ROW} times in a row, so "
                    "training stopped. Start a new run with a lower train.lr or inner.lr."
                ) from None
            return {"skipped": 1}
        progress.skipped_in_a_row = 0
        try:
            record = {name: float(value) for name, value in (metrics or {}).items()}
        except (AttributeError, TypeError, ValueError):
            raise ValueError(
                f"train() must return None or a dict of single numbers, not {metrics!r}."
            ) from None
        progress.lookahead_steps += int(record.get("lookahead_steps", 0))
        progress.unplayed_steps += int(record.get("unplayed_steps", 0))
        return record

    def _against_the_hardest(self, workers: Workers) -> Task:
        """Play a chain against each training persona, and focus the task on the hardest."""
        task, share = self.config.training_task, self.config.train.hardest
        members = np.array(task.personas.indices("train"))
        aucs = self._evaluate(self.algorithm.agent(), task, "train", 1, workers).chain_aucs
        self.progress.lookahead_steps += len(members) * task.steps_per_chain
        types = np.array(task.personas.types)[members]
        return task.focused_on(members[lowest_of_each_type(aucs, types, share)])

    def _validate(self, chains: int, workers: Workers) -> float:
        repeats = self.config.train.validation_chains
        auc = self._evaluate(self.algorithm.agent(), self.config.task, "val", repeats, workers).auc
        best = self.progress.best
        if best is None or auc > best[1]:
            self._best_state = agent_state(self.algorithm)
        if self.config.train.selves:
            self._add_past_self(agent_state(self.algorithm))
        self.progress.validations.append([chains, auc])
        return auc

    def _evaluate(
        self, agent: Any, task: Task, split: str, repeats: int, workers: Workers
    ) -> Evaluation:
        return evaluate(
            agent,
            task,
            split,
            self.config.seed,
            chains_per_persona=repeats or None,
            workers=workers,
            progress=False,
        )


def read_checkpoint(path: Path) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """A checkpoint's header, in today's form, and its arrays."""
    header, arrays = load_archive(path, "checkpoint")
    check_fields(header, {"progress": dict}, path)
    upgrade_checkpoint(header)
    return header, arrays


def _part(arrays: Mapping[str, np.ndarray], prefix: str) -> dict[str, np.ndarray]:
    return {key.removeprefix(prefix): x for key, x in arrays.items() if key.startswith(prefix)}
