"""HalfCheetah's population: checkpoints of a front leg that learned to run left."""

import random
from functools import cache
from importlib.resources import files

import numpy as np

from marl_nonstationary_envs.populations.population import Population

TEAMMATES_FORMAT = 1
ITERATIONS = (*range(1, 301), *range(475, 501))
"""The training iteration of each persona."""


@cache
def shipped_teammates() -> Population:
    """Iterations 1–300 split at random into 275 train and 25 val; 475–500 are the test set."""
    path = files("marl_nonstationary_envs.populations") / "teammates.npz"
    with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
        if archive["format"] != TEAMMATES_FORMAT:
            raise ValueError(f"{path} does not belong to this release. Install the package again.")
        parameters = archive["parameters"]
    draw = random.Random(0).random
    validation = sorted(ITERATIONS[:300], key=lambda _: draw())[:25]
    splits = ["test" if i > 300 else "val" if i in validation else "train" for i in ITERATIONS]
    return Population(parameters, ["left_runner"] * len(splits), splits, name="standard")
