"""A run's folder: what it holds, and who may write to it."""

import dataclasses
import errno
import re
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from filelock import FileLock, SoftFileLock, Timeout

from marl_nonstationary_envs._support.files import StoredCsv, write_atomically
from marl_nonstationary_envs.internal import is_users_game
from meta_agents import PRESETS, Config, configure
from meta_agents.algorithms.configuring import checked_key, refuse_ignored
from meta_agents.configuration.keys import GAME_KWARGS, flatten
from meta_agents.storage.definitions import check_code, read_definition
from meta_agents.storage.saved_agents import AGENT_FILE
from meta_agents.training.task_content import content_change
from meta_bench.run.definition import (
    comparable,
    definition_of,
    population_file,
    stored_content,
    write_json,
)


@dataclass(frozen=True)
class RunFolder:
    """The files of one run. `results.json` is written last, and marks the run as finished."""

    path: Path

    @property
    def definition(self) -> Path:
        return self.path / "run.json"

    @property
    def results(self) -> Path:
        return self.path / "results.json"

    @property
    def checkpoint(self) -> Path:
        return self.path / "checkpoint.npz"

    @property
    def agent(self) -> Path:
        return self.path / AGENT_FILE

    @property
    def log(self) -> Path:
        return self.path / "log.jsonl"

    @property
    def plot(self) -> Path:
        return self.path / "adaptation.png"

    def rescoring(self, name: str) -> "RunFolder":
        """Where a study keeps this run's agent's scores under other settings."""
        return RunFolder(self.path / "evals" / name)

    @property
    def rescorings(self) -> list["RunFolder"]:
        return [RunFolder(path.parent) for path in sorted(self.path.glob("evals/*/run.json"))]

    @property
    def started(self) -> bool:
        return self.definition.exists() or self.results.exists()

    def how_to_go_on(self) -> str:
        """The advice for finishing what has been started here."""
        if "trained_on" in self.read_definition():
            return "It is a study's eval: run the same `meta-bench sweep` again."
        return f'To go on: meta-bench run --resume --out "{self.path}"'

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
        """Raise `ValueError` if it holds more than hidden files and a cut-short start's copy."""
        if self.results.exists():
            raise ValueError(f"{self.path} already holds a result. Choose a new --out.")
        held, copies = (
            [x for x in self.path.glob("*") if x.name[0] != "."],
            self.path / "population",
        )
        if held == [copies] and copies.is_dir():
            source = Path(config.env["population"])
            copy = copies / source.name
            is_the_copy = (
                copy.is_file() and source.is_file() and copy.read_bytes() == source.read_bytes()
            )
            held = [copy] if copy.exists() and not is_the_copy else []
        if held:
            raise ValueError(f"{self.path} holds other files. Choose an empty or new --out.")

    def configured(
        self,
        algo: str,
        env: Any,
        seed: int,
        preset: str,
        settings: Mapping[str, Any],
        other_seed: "RunFolder | None" = None,
    ) -> Config:
        """`configure`. A run that has started keeps its settings, even if its preset is retuned.

        If none has started here, the same holds for those of `other_seed`, with which it is pooled.
        """
        refuse_ignored(algo, settings)
        request = partial(configure, algo, env, seed=seed)
        today = self.as_started(request(preset=preset, settings=settings))
        earlier = self if self.started else other_seed
        if earlier is None or earlier.difference(today, any_seed=True) is None:
            return today
        stored = earlier.read_definition()
        if stored.get("request", today.request) != today.request or stored["algo"] != today.algo:
            return today
        kept = flatten({**stored["config"], "env": earlier.env_settings(stored)})
        if "request" not in stored:  # Version 0.1.0 did not record what was asked for.
            others = (request(preset=other, settings=settings) for other in PRESETS)
            if any(earlier.difference(other, any_seed=True) is None for other in others):
                return today
            measured = ("env.horizon", "env.peer_lr") if is_users_game(stored["env"]) else ()
            kept = {k: x for k, x in kept.items() if not k.startswith("env.") or k in measured}
        given = {checked_key(key): value for key, value in flatten(settings).items()}
        config = self.as_started(request(preset=preset, settings=kept | given, stored=True))
        if earlier.difference(config, any_seed=True) is not None:
            return config if self.started else today
        warnings.warn(
            f"Runs of {today.algo} on {today.task.name} that have started keep their settings, "
            f"which are not those of today's preset {preset}. For today's, choose another --out.",
            stacklevel=2,
        )
        return dataclasses.replace(config, request=today.request)

    def as_started(self, config: Config) -> Config:
        """`config`, with its population's file read as it was when the run here was started."""
        if not self.started or population_file(config) is None:
            return config
        stored = self.read_definition()["population"]["hash"]
        if config.task.personas.hash == stored:
            return config
        return config.with_env({"population": StoredCsv(config.env["population"], stored)})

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
        if stored.get("fingerprint") and (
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
        for key in [*stored, *(key for key in wanted if key.startswith(("options.", GAME_KWARGS)))]:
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

    def env_settings(self, definition: Mapping[str, Any]) -> dict[str, Any]:
        """The task's settings in its `definition`, on the folder's copy of any population file."""
        settings = definition["config"]["env"]
        copy = self.path / "population" / settings["population"]
        if not copy.is_file():
            return settings
        return {**settings, "population": StoredCsv(str(copy), definition["population"]["hash"])}

    def config(
        self, overrides: Mapping[str, Any] | None = None, trust_code: bool = False
    ) -> Config:
        stored = self.read_definition()
        check_code(stored, self.path, trust_code)
        settings = flatten({**stored["config"], "env": self.env_settings(stored)})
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
