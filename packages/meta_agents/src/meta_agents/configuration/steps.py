"""Budgets in environment steps."""

import dataclasses
import math
import re
from decimal import Decimal

from marl_nonstationary_envs.internal import shown
from meta_agents.configuration.settings import TrainSettings

_UNITS = {"": 1, "k": 10**3, "m": 10**6, "b": 10**9, "g": 10**9}
_COUNT = re.compile(r"(\d+(?:\.\d*)?(?:e\+?\d\d?)?) ?([kmbg]?)")
_THOUSANDS = re.compile(r"(?<=\d)[,_](?=\d{3}(?!\d))")


def step_count(given: object) -> int:
    """The number that 10M, 2.5B, 500k, 1e7 or 10,000,000 means."""
    if found := _COUNT.fullmatch(_THOUSANDS.sub("", str(given).strip().lower())):
        count = Decimal(found[1]) * _UNITS[found[2]]
        if count == int(count):
            return int(count)
    raise ValueError(f"Give the steps as a whole number, such as 10M or 500k, not {shown(given)}.")


def within_steps(train: TrainSettings, steps_per_chain: int, keep_interval: bool) -> TrainSettings:
    """The settings with as many whole outer steps as fit in `train.steps`.

    Validations stay as many as they were, unless their interval is to be kept.
    """
    if not (chains := train.steps // steps_per_chain):
        raise ValueError(
            f"One training chain takes {steps_per_chain:,} steps, and the budget is "
            f"{train.steps:,}. Raise it, or lower train.episodes or train.horizon."
        )
    chains -= chains % min(train.chains_per_step, chains)
    scaled = min(math.ceil(train.validate_every * chains / train.chains), chains)
    every = train.validate_every if keep_interval else scaled
    return dataclasses.replace(train, chains=chains, validate_every=every)
