"""The experts that can play an episode, and the plans that share a batch among them.

A saved gate depends on their order, so a change here needs a migration of saved agents.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from marl_nonstationary_envs.internal import memory_one_table

TEACHER, FORECASTER = "teacher", "forecaster"
BEST = "best"
"""In a plan, it stands for the fixed table that scored most when it last played."""

# P(C) at the start and after CC, CD, DC and DD, own action first.
_COOPERATION = {
    "reciprocate": (1, 1, 0, 1, 0),
    "forgive": (1, 1, 0.15, 1, 0.15),
    "tax": (1, 0.8, 0, 0.8, 0),
    "squeeze": (1, 0.65, 0, 0.65, 0),
    "alternate": (1, 0, 0, 1, 0),
    "suspect": (0, 1, 0, 1, 0),
    "bully": (0, 1, 1, 0, 1),
    "reconcile": (1, 1, 0, 1, 1),
    "defect": (0, 0, 0, 0, 0),
    "cooperate": (1, 1, 1, 1, 1),
}
TABLES = {name: memory_one_table(chances, 2) for name, chances in _COOPERATION.items()}
"""The probabilities (states, actions) of the experts that are fixed tables."""


class Repertoire(NamedTuple):
    """A game's experts and plans. A plan lists experts, which take a batch's episodes in turn.

    The `opening` is the plan of batch 0, and the gate chooses among the `plans` for the others.
    """

    experts: tuple[str, ...]
    opening: tuple[str, ...]
    plans: Mapping[str, tuple[str, ...]]

    @property
    def opening_table(self) -> np.ndarray | None:
        """The mean of the opening's tables, if all its experts are tables."""
        if not TABLES.keys() >= set(self.opening):
            return None
        return np.mean([TABLES[name] for name in self.opening], axis=0)

    def without(self, expert: str) -> "Repertoire":
        experts = tuple(name for name in self.experts if name != expert)
        opening = tuple(name for name in self.opening if name != expert)
        plans = {name: plan for name, plan in self.plans.items() if expert not in plan}
        return Repertoire(experts, opening, plans)


REPERTOIRES = {
    "ipd": Repertoire(
        experts=(TEACHER, *TABLES),
        opening=("reciprocate", "suspect", "tax", "suspect"),
        plans={
            "teach": (TEACHER,),
            **{name: (name,) for name in ("reciprocate", "forgive", "tax", "squeeze")},
            "survey": tuple(TABLES),
            "repeat the best": (BEST,),
        },
    ),
    "rps": Repertoire(
        experts=(TEACHER, FORECASTER),
        opening=(FORECASTER, *[TEACHER] * 7),
        plans={"teach": (TEACHER,), "forecast": (FORECASTER,)},
    ),
}
