"""Shows how a run is going: a bar on a terminal, and plain lines elsewhere."""

import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from typing import Self

from tqdm import tqdm

from marl_nonstationary_envs.internal import Contest, as_agent
from meta_agents import Trainer
from meta_bench.common.heartbeat import heartbeat

Record = dict[str, float]


class RunProgress(ExitStack):
    """Reports on standard error while it is entered, even in the middle of a slow outer step."""

    def __init__(self, budget: int, quiet: bool) -> None:
        super().__init__()
        self._budget, self._quiet = budget, quiet
        self._status, self._started = "Setting up", time.monotonic()
        self._bar: tqdm | None = None

    def __enter__(self) -> Self:
        if sys.stderr.isatty() and not self._quiet:
            layout = "{percentage:3.0f}%|{bar}| {desc}"
            self._bar = self.enter_context(tqdm(total=self._budget, bar_format=layout))
        if not self._quiet:
            self.enter_context(heartbeat(self._show))
        return self

    def follow(self, records: Iterable[Record], trainer: Trainer, workers: int) -> Iterator[Record]:
        """Pass the trainer's records through."""
        progress = trainer.progress
        self._update(progress.chains, f"{progress.chains}/{self._budget} chains")
        # A user's game may be slow enough that one outer step takes many minutes.
        game, chains_left = trainer.config.task.game, self._budget - progress.chains
        if chains_left and game.runs_users_code and not self._quiet:
            left = tqdm.format_interval(_seconds_per_chain(trainer) * chains_left / workers)
            self._status += f", about {left} of play left"
            self._show()
        for record in records:
            yield record
            self._update(progress.chains, _status(trainer))
            if "val_auc" in record:
                self._show()
        self._status = f"{progress.chains}/{self._budget} chains, testing"

    def _update(self, chains: int, status: str) -> None:
        self._status = status
        if self._bar is not None:
            self._bar.set_description_str(status, refresh=False)
            self._bar.update(chains - self._bar.n)

    def _show(self) -> None:
        text = f"{self._status} [{tqdm.format_interval(time.monotonic() - self._started)}]"
        if self._bar is not None:
            self._bar.set_description_str(text)
        elif not self._quiet:
            print(text, file=sys.stderr, flush=True)


def time_left(chains: int, budget: int, seconds: float) -> str:
    """How long the rest of the budget takes at the pace so far."""
    return f"{tqdm.format_interval(seconds * (budget - chains) / max(chains, 1))} left"


def _status(trainer: Trainer) -> str:
    progress, total = trainer.progress, trainer.config.budget
    parts = [f"{progress.chains}/{total} chains"]
    if best := progress.best:
        parts.append(f"validation AUC {progress.validations[-1][1]:.2f} (best {best[1]:.2f})")
    if progress.skipped:
        parts.append(f"{progress.skipped} steps skipped")
    return ", ".join([*parts, time_left(progress.chains, total, progress.seconds)])


def _seconds_per_chain(trainer: Trainer) -> float:
    """An estimate from the second batch of a trial chain, since the first pays for compiling."""
    task, agent = trainer.config.training_task, as_agent(trainer.best_agent())
    seated, chain = Contest(agent, task, seed=0).start((int(task.drawn_personas[0]), 0))
    batches = iter(seated.play_through(chain))
    next(batches)
    started = time.perf_counter()
    next(batches)
    return (time.perf_counter() - started) * (task.chain_length + 1)
