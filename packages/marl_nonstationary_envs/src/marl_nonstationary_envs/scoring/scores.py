"""The record of one evaluation."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from marl_nonstationary_envs.populations.sampling import PersonaSample

DEFINING_SETTINGS = (
    "episodes_per_update",
    "horizon",
    "chain_length",
    "discount",
    "n_players",
    "payoffs",
    "game_kwargs",
    "peer_speed",
)
"""The settings that two scores on one league or arena must share to be comparable."""


def task_record(
    game: str, settings: Mapping[str, Any], population: Mapping[str, Any], split: str
) -> dict[str, Any]:
    """An `Evaluation.task`, from a task's settings and its population's `identity`."""
    names = {"game": game, "population": population["name"], "split": split}
    values = {key: settings.get(key) for key in DEFINING_SETTINGS}
    return names | values | {"population_hash": population["hash"]}


class TypeScore(NamedTuple):
    """The scores against the personas of one type."""

    auc: float
    curve: np.ndarray


@dataclass(frozen=True, eq=False)
class Evaluation:
    """What `evaluate` measured. Scores are means over all chains, or in the arena over types.

    Attributes:
        auc: The curve summed over batches 1..L.
        curve: The agent's score in batches 0..L.
        by_type: Both of those for each type of the first peer.
        peer_curve: The peers' mean score in batches 0..L.
        action_names: A letter for each discrete action.
        action_frequencies: For each type, how often each seat chose each action, with shape
            (L + 1, players, actions). Empty for continuous actions.
        chain_aucs: The AUC of every chain, persona by persona.
        population: The population's name, version and hash.
        split: The split that was played.
        held_out: Whether the population has splits, and `overlap` is empty.
        white_box: Whether the agent was shown the peers' parameters.
        lookahead_steps: The steps per chain that the agent simulated privately.
        overlap: How many of the personas played are also "train" or "val" personas, in this
            population or in the agent's `met_personas`.
        persona_aucs: For each type, the mean AUC against each of its personas.
        unseen_types: The types that the population's training split lacks.
        measures: The game's own figures, as means over all batches. HalfCheetah has "upside_down",
            the share of episodes that end so. Pricing has "profit_gain" and "mean_price", which
            are means over both firms, and "buyers_surplus". Your own game has the numbers in its
            infos, and a `TextAgent` adds "unparsed".
        sample: How the personas were drawn and seated, from which intervals are worked out.
        peer_chain_aucs: The peers' mean AUC in every chain.
        peer_aucs: The peers' mean AUC for each type of the first peer.
        measure_curves: Each of the `measures` in batches 0..L.
        task: The game, population, split and sizes that were played, as plain values.
        chain_scores: (chains, L + 1, players), every seat's score in each batch of each chain.
        tables: Each table that `record` named, as a dict of columns for `pandas.DataFrame`.
    """

    auc: float
    curve: np.ndarray
    by_type: dict[str, TypeScore]
    peer_curve: np.ndarray
    action_names: tuple[str, ...]
    action_frequencies: dict[str, np.ndarray]
    chain_aucs: np.ndarray
    population: dict[str, Any]
    split: str
    held_out: bool
    white_box: bool
    lookahead_steps: int
    overlap: dict[str, int] = field(default_factory=dict)
    persona_aucs: dict[str, np.ndarray] = field(default_factory=dict)
    unseen_types: tuple[str, ...] = ()
    measures: dict[str, float] = field(default_factory=dict)
    sample: PersonaSample | None = None
    peer_chain_aucs: np.ndarray | None = None
    peer_aucs: dict[str, float] = field(default_factory=dict)
    measure_curves: dict[str, np.ndarray] = field(default_factory=dict)
    task: dict[str, Any] = field(default_factory=dict)
    chain_scores: np.ndarray = field(default_factory=lambda: np.zeros((0, 0, 0)))
    tables: dict[str, dict[str, np.ndarray]] = field(default_factory=dict)

    @cached_property
    def standard_error(self) -> float:
        """The standard error of `auc` over the draw of personas, for this one agent.

        The population fixes the number of each type and kind, so only the spread within those
        counts. A persona counts in every seat that it took. Personas that share a start or a
        training run count as one, and if that leaves a single one, the result is NaN.
        """
        if self.sample is None:
            return math.nan
        return math.sqrt(self.sample.variance(self.sample.influences(self.chain_aucs)).value)

    @property
    def interval(self) -> tuple[float, float]:
        """The 95% interval of `auc` that goes with its `standard_error`, by Student's t."""
        margin = math.nan if self.sample is None else self.sample.estimate(self.chain_aucs)[1]
        return self.auc - margin, self.auc + margin

    def __repr__(self) -> str:
        curve = np.round(self.curve, 2).tolist()
        return f"Evaluation(auc={self.auc:.2f}, curve={curve}, population={self.population})"

    def to_dict(self) -> dict[str, Any]:
        """The scores as plain values for JSON."""
        return {
            "auc": self.auc,
            "standard_error": None if math.isnan(self.standard_error) else self.standard_error,
            "curve": self.curve.tolist(),
            "by_type": {
                label: {"auc": score.auc, "curve": score.curve.tolist()}
                for label, score in self.by_type.items()
            },
            "persona_aucs": {
                label: np.round(aucs, 4).tolist() for label, aucs in self.persona_aucs.items()
            },
            "unseen_types": list(self.unseen_types),
            "peer_curve": self.peer_curve.tolist(),
            "peer_aucs": dict(self.peer_aucs),
            "action_names": list(self.action_names),
            "action_frequencies": {
                label: np.round(table, 3).tolist()
                for label, table in self.action_frequencies.items()
            },
            "chains": len(self.chain_aucs),
            "population": dict(self.population),
            "split": self.split,
            **({"personas": self.task["personas"]} if "personas" in self.task else {}),
            "held_out": self.held_out,
            "overlap": dict(self.overlap),
            "white_box": self.white_box,
            "lookahead_steps": self.lookahead_steps,
            **(self._stored_measures() if self.measures else {}),
            **({} if self.sample is None else {"sample": self._stored_sample(self.sample)}),
        }

    def _stored_measures(self) -> dict[str, Any]:
        curves = {name: curve.tolist() for name, curve in self.measure_curves.items()}
        return {"measures": dict(self.measures), "measure_curves": curves}

    def _stored_sample(self, sample: PersonaSample) -> dict[str, Any]:
        """With one peer, `persona_aucs` already holds all that the chains' own AUCs would add."""
        if sample.seated.shape[1] > 1 or sample.stands_for is not None:
            return sample.to_dict() | {"chain_aucs": np.round(self.chain_aucs, 4).tolist()}
        return {name: values for name, values in sample.to_dict().items() if name != "seated"}
