"""The file of a tournament's finished chains, from which it resumes."""

import math
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

import numpy as np

from marl_nonstationary_envs.internal import damaged, load_json
from meta_agents import __version__
from meta_agents.internal import upgrade_tournament
from meta_bench.run.definition import write_json

TOURNAMENT_FORMAT = 2
_SAVE_SECONDS = 2


class Ledger:
    """Both seats' AUCs in each chain of each pair. As a context, it saves them on the way out.

    Args:
        folder: It must be empty, or hold a tournament with these `settings`.
        digests: A hash of each agent, by name. A changed agent's old chains do not count.
    """

    def __init__(
        self, folder: Path, settings: Mapping[str, Any], digests: Mapping[str, str]
    ) -> None:
        self._path, self._settings, self._digests = folder / "tournament.json", settings, digests
        self._chains: dict[str, list[list[float]]] = {}
        self._saved_at = -math.inf
        if self._path.exists():
            self._load()
        elif any(path.name[0] != "." for path in folder.iterdir()):
            raise ValueError(f"{folder} holds other files. Choose an empty or new --out.")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._save()

    def aucs(self, agent: str, opponent: str) -> list[list[float]]:
        """(chains, 2), for `agent` in the first seat."""
        return self._chains.get(self._key(agent, opponent), [])

    def add(self, agent: str, opponent: str, aucs: list[list[float]]) -> None:
        self._chains.setdefault(self._key(agent, opponent), []).extend(aucs)
        if time.monotonic() - self._saved_at > _SAVE_SECONDS:
            self._save()

    def drop(self, agent: str, opponent: str) -> None:
        del self._chains[self._key(agent, opponent)]

    def _key(self, *names: str) -> str:
        return " against ".join(f"{name} #{self._digests[name]}" for name in names)

    def _save(self) -> None:
        header = {"format": TOURNAMENT_FORMAT, "version": __version__, "settings": self._settings}
        write_json(self._path, header | {"chains": self._chains})
        self._saved_at = time.monotonic()

    def _load(self) -> None:
        stored = load_json(self._path, TOURNAMENT_FORMAT, {"settings": dict, "chains": dict})
        upgrade_tournament(stored, self._settings["game"], self._digests)
        for key in {**stored["settings"], **self._settings}:
            if (was := stored["settings"].get(key)) != (wanted := self._settings.get(key)):
                raise ValueError(
                    f"{self._path.parent} holds a tournament with {key}={was!r}, not {wanted!r}. "
                    "Keep its settings, or choose another --out."
                )
        try:
            for pair, aucs in stored["chains"].items():
                self._chains[pair] = np.array(aucs, float).reshape(len(aucs), 2).tolist()
        except (TypeError, ValueError):
            raise damaged(self._path, "a chain does not have two scores") from None
