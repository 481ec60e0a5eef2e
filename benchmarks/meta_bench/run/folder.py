"""A run's folder: what it holds, and who may write to it."""

import dataclasses
import errno
import filecmp
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from filelock import FileLock, SoftFileLock, Timeout

from marl_nonstationary_envs.internal import write_atomically
from meta_agents import Config, configure
from meta_agents.internal import (
    AGENT_FILE,
    GAME_KWARGS,
    UNKNOWN,
    check_code,
    comparable,
    content_change,
    env_settings,
    flatten,
    read_definition,
)
from meta_bench.run.definition import (
    definition_of,
    population_file,
    stored_content,
    write_json,
)


class RunFolder:
    """The files of one run. `results.json` is written last, and marks the run as finished."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.definition = path / "run.json"
        self.results = path / "results.json"
        self.validation = path / "validation.json"
        self.checkpoint = path / "checkpoint.npz"
        self.agent = path / AGENT_FILE
        self.log = path / "log.jsonl"
        self.plot = path / "adaptation.png"
        self.resume_advice = f'To go on: meta-bench run --resume --out "{path}"'

    def rescoring(self, name: str) -> "RunFolder":
        """Where a study keeps this run's agent's scores under other settings."""
        return RunFolder(self.path / "evals" / name)

    @property
    def rescorings(self) -> list["RunFolder"]:
        return [RunFolder(path.parent) for path in sorted(self.path.glob("evals/*/run.json"))]

    @property
    def started(self) -> bool:
        return self.definition.exists() or self.results.exists()

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Be the folder's only writer. The system frees the lock if this process dies."""
        self.path.mkdir(parents=True, exist_ok=True)
        try:
            held = _acquire(self.path / ".lock")
        except Timeout as error:
            raise ValueError(
                f"Another run is writing to {self.path}. Wait for it, or choose another --out. "
                "On a file system without flock, a killed run leaves its lock behind: if no run "
                f"is alive, delete {error.lock_file}."
            ) from None
        with held:
            yield

    def claim(self, config: Config, resume: bool, **notes: Any) -> None:
        """Start the run here, with `notes` in its definition, or check that it is here already."""
        if self.started:
            if not resume:
                raise ValueError(
                    f"{self.path} already holds a run. Add --resume to go on with it, or choose "
                    "another --out."
                )
            self.check_same_run(config)
            return
        self.check_empty(config)
        definition = definition_of(config) | notes
        if (source := population_file(config)) is not None:
            (self.path / "population").mkdir(exist_ok=True)
            write_atomically(self.path / "population" / source.name, source.read_bytes())
        write_json(self.definition, definition)

    def check_empty(self, config: Config) -> None:
        """Raise `ValueError` unless a new run may start here.

        Hidden files do not count. Nor does the copy of its population that a failed start left.
        """
        if self.results.exists():
            raise ValueError(f"{self.path} already holds a result. Choose a new --out.")
        source = Path(config.env["population"])
        copy = self.path / "population" / source.name
        held = [path for path in self.path.glob("*") if not path.name.startswith(".")]
        if held == [copy.parent] and copy.parent.is_dir():
            is_same = copy.is_file() and source.is_file() and filecmp.cmp(copy, source, False)
            held = [copy] if copy.exists() and not is_same else []
        if held:
            raise ValueError(f"{self.path} holds other files. Choose an empty or new --out.")

    def check_same_run(self, config: Config) -> None:
        """Raise `ValueError` if the folder holds a run other than `config`."""
        if difference := self.difference(config):
            raise ValueError(
                f"{self.path} holds a run with {difference}. Keep the run as it was, or choose "
                "another --out."
            )

    def check_same_content(self, config: Config) -> None:
        """Raise `ValueError` if the run here has a fingerprint, and `config` has other content."""
        stored = self.read_definition()
        if stored["fingerprint"] not in (None, UNKNOWN) and (
            change := content_change(stored_content(stored), config.task)
        ):
            raise ValueError(f"{self.path} holds a run with {change}. Choose another --out.")

    def difference(self, config: Config, any_seed: bool = False) -> str | None:
        """The first thing in which the run here differs from `config`, if there is one."""
        definition = self.read_definition()
        stored, wanted = comparable(definition), comparable(definition_of(config))
        if any_seed:
            del stored["seed"]
        stored = {k: x for k, x in stored.items() if "." not in k or config.method.depends_on(k)}
        free_keys = [key for key in wanted if key.startswith(("options.", GAME_KWARGS))]
        for key in [*stored, *free_keys]:
            if stored.get(key) != wanted.get(key):
                return f"{key}={stored.get(key)!r}, not {wanted.get(key)!r}"
        return content_change(stored_content(definition), config.task)

    def check_can_be_rescored(self) -> None:
        """Raise `ValueError` if the run has scores but no agent, as a committed study's do."""
        if self.results.exists() and not self.agent.exists():
            raise ValueError(
                f"{self.path} holds scores but no agent. Train it again, into another --out."
            )

    def read_definition(self) -> dict[str, Any]:
        if not self.started:
            raise ValueError(f"{self.path} is not a run folder: it has no run.json.")
        return read_definition(self.definition if self.definition.exists() else self.results)

    def config(
        self, overrides: Mapping[str, Any] | None = None, trust_code: bool = False
    ) -> Config:
        """The run that is stored here, with any `overrides` laid over its settings."""
        stored = self.read_definition()
        check_code(stored, self.path, trust_code)
        settings = flatten({**stored["config"], "env": env_settings(stored, self.path)})
        settings |= flatten(overrides or {})
        config = configure(
            stored["algo"], stored["env"], seed=stored["seed"], settings=settings, stored=True
        )
        if stored.get("horizon_is_guess") and "env.horizon" not in (overrides or {}):
            guessed = dataclasses.replace(
                config.task, horizon_is_guess=True, built_game=config.task.game
            )
            return dataclasses.replace(config, task=guessed)
        return config


def _acquire(lock: Path) -> Any:
    try:
        return FileLock(lock).acquire(timeout=0)
    except OSError as error:  # For ENOSYS, filelock itself falls back on a marker file.
        if error.errno not in (errno.ENOLCK, errno.EOPNOTSUPP):
            raise
        return SoftFileLock(lock.with_name(".lock.soft")).acquire(timeout=0)


def slug(text: str) -> str:
    """`text` as part of a file name."""
    return re.sub(r"[^\w.=+-]+", "-", text).strip("-.")[:100] or "run"
