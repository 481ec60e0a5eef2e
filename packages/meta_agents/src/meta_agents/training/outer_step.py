"""From the gradients of several chains to one step on the starting parameters."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from marl_nonstationary_envs.internal import Adam
from meta_agents.configuration.settings import TrainSettings
from meta_agents.training.protocol import Round


class ChainGradient(NamedTuple):
    """What one training chain yields.

    Attributes:
        gradients: The uphill direction for each group of parameters, "policy" among them.
        auc: The agent's AUC in this chain.
        unplayed_steps: The steps that it left out by ending early.
    """

    gradients: dict[str, np.ndarray]
    auc: float
    unplayed_steps: int = 0


def pcgrad(gradients: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Project conflicts out of gradients (chains, ...), as in Yu et al. (2020).

    For each g_i and, in random order, each other g_j with g_i·g_j < 0:
    g_i −= (g_i·g_j / ‖g_j‖²) g_j.
    """
    projected = gradients.copy()
    for index, own in enumerate(projected):
        for other in rng.permutation(len(gradients)):
            overlap = np.vdot(own, gradients[other])
            if other != index and overlap < 0:
                own -= overlap / np.vdot(gradients[other], gradients[other]) * gradients[other]
    return projected


def rate_factor(progress: float) -> float:
    """A learning rate holds for half the budget, and then falls linearly to 0."""
    return min(1.0, 2 * (1 - progress))


class OuterOptimiser:
    """Named groups of parameters, each climbed by its own Adam at its own rate."""

    def __init__(
        self, settings: TrainSettings, groups: Mapping[str, tuple[np.ndarray, float]]
    ) -> None:
        self.values = {name: start for name, (start, _) in groups.items()}
        self._rates = {name: rate for name, (_, rate) in groups.items()}
        self._adams = {name: Adam(betas=(0.9, 0.99)) for name in groups}
        self._settings = settings

    def step(self, results: Sequence[ChainGradient], round: Round) -> dict[str, float]:
        """Combine the chains' gradients and take one step. Return numbers for the log."""
        stacks = {name: np.array([r.gradients[name] for r in results]) for name in self.values}
        norms = np.array([np.linalg.norm(gradient) for gradient in stacks["policy"]])
        if not all(np.isfinite(array).all() for array in (norms, *stacks.values())):
            raise FloatingPointError("A gradient is not finite.")
        if self._settings.unit_norm:
            # The step sizes' gradient comes from the same adjoints, so it shares their scale.
            for name in stacks.keys() - {"critic"}:
                stacks[name] = (stacks[name].T / np.maximum(norms, 1e-12)).T
        if self._settings.pcgrad:
            stacks["policy"] = pcgrad(stacks["policy"], round.rng())
        decay = rate_factor(round.progress)
        for name, stack in stacks.items():
            direction = self._adams[name].direction(stack.mean(axis=0))
            self.values[name] = self.values[name] + decay * self._rates[name] * direction
        record = {
            "train_auc": float(np.mean([result.auc for result in results])),
            "gradient_norm": float(np.median(norms)),
        }
        if unplayed := sum(result.unplayed_steps for result in results):
            record["unplayed_steps"] = unplayed
        return record

    def state_dict(self) -> dict[str, np.ndarray]:
        state = {_key(name): value for name, value in self.values.items()}
        for name, adam in self._adams.items():
            state[f"training/{name}/mean"] = adam.mean
            state[f"training/{name}/square"] = adam.square
            state[f"training/{name}/steps"] = np.array(adam.steps)
        return state

    def load_state_dict(self, state: Mapping[str, np.ndarray]) -> None:
        for name, adam in self._adams.items():
            saved, shape = state[_key(name)], self.values[name].shape
            if saved.shape != shape:
                raise ValueError(
                    f"The saved {name} has shape {saved.shape}, but this one has {shape}. "
                    "Load it with the network that it was trained with."
                )
            self.values[name] = saved
            adam.mean = state[f"training/{name}/mean"]
            adam.square = state[f"training/{name}/square"]
            adam.steps = int(state[f"training/{name}/steps"])

    def reorder(self, name: str, order: np.ndarray) -> None:
        """Put a flat group's entries in another order, and Adam's moments with them."""
        self.values[name], adam = self.values[name][order], self._adams[name]
        if adam.steps:
            adam.mean, adam.square = adam.mean[order], adam.square[order]


def _key(name: str) -> str:
    """A group's key in a state. Under "training/", the critic stays out of saved agents."""
    return "training/critic" if name == "critic" else name


class OptimisedLearner:
    """The saving and loading of an `Algorithm` whose whole state is in its `optimiser`."""

    optimiser: OuterOptimiser

    def state_dict(self) -> dict[str, np.ndarray]:
        return self.optimiser.state_dict()

    def load_state_dict(self, state: Mapping[str, np.ndarray]) -> None:
        self.optimiser.load_state_dict(state)
