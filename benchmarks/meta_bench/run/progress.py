"""Shows how training is going: a bar on a terminal, and plain lines elsewhere."""

import sys
from collections.abc import Iterable, Iterator

from tqdm import tqdm

from meta_agents import Trainer

Record = dict[str, float]
_SECONDS_BETWEEN_LINES = 60


def with_progress(records: Iterable[Record], trainer: Trainer) -> Iterator[Record]:
    """Pass the records through, reporting on standard error."""
    progress, total = trainer.progress, trainer.config.budget
    layout = "{percentage:3.0f}%|{bar}| {desc}"
    printed = progress.seconds
    hidden = not sys.stderr.isatty()
    with tqdm(total=total, initial=progress.chains, bar_format=layout, disable=hidden) as bar:
        for record in records:
            yield record
            bar.set_description_str(_status(trainer), refresh=False)
            bar.update(progress.chains - bar.n)
            overdue = progress.seconds - printed > _SECONDS_BETWEEN_LINES
            if hidden and ("val_auc" in record or overdue):
                print(_status(trainer), file=sys.stderr, flush=True)
                printed = progress.seconds


def _status(trainer: Trainer) -> str:
    progress, total = trainer.progress, trainer.config.budget
    parts = [f"{progress.chains}/{total} chains"]
    if best := progress.best:
        parts.append(f"validation AUC {progress.validations[-1][1]:.2f} (best {best[1]:.2f})")
    if progress.skipped:
        parts.append(f"{progress.skipped} steps skipped")
    seconds_left = progress.seconds * (total - progress.chains) / max(progress.chains, 1)
    return ", ".join([*parts, f"{tqdm.format_interval(seconds_left)} left"])
