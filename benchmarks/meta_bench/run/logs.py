"""A run's training log: JSON Lines, and TensorBoard on request."""

import importlib.util
import itertools
from collections.abc import Mapping
from typing import Any, Self

from marl_nonstationary_envs.internal import strict_json
from meta_agents.internal import RUN_FORMAT
from meta_bench.run.folder import RunFolder


def check_tensorboard() -> None:
    if importlib.util.find_spec("tensorboard") is None:
        raise ValueError("--tensorboard needs TensorBoard. Run: pip install tensorboard")


class TrainingLog:
    """Appends records to the log. It first drops all after the `kept` that the checkpoint saw."""

    def __init__(self, folder: RunFolder, kept: int, chains: int, tensorboard: bool) -> None:
        self._board: Any = None
        if tensorboard:
            from torch.utils.tensorboard import SummaryWriter

            self._board = SummaryWriter(str(folder.path / "tensorboard"), purge_step=chains + 1)
        self._file = folder.log.open("a+b")
        self._file.seek(0)
        lines = itertools.islice(self._file, kept)
        self._file.truncate(sum(len(line) for line in lines if line.endswith(b"\n")))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        if self._board is not None:
            self._board.close()
        self._file.close()

    def write(self, record: Mapping[str, float]) -> None:
        self._file.write(strict_json({"format": RUN_FORMAT, **record}).encode() + b"\n")
        self._file.flush()
        if self._board is not None:
            for name in record.keys() - {"chains"}:
                self._board.add_scalar(name, record[name], record["chains"])
