"""How a game's observations and actions map to a network's inputs and outputs."""

import math
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from marl_nonstationary_envs import Task
from marl_nonstationary_envs.internal import box_frame
from meta_agents.configuration.settings import PolicySettings


class Layout(NamedTuple):
    """Both ends of a policy network.

    Attributes:
        finite_states: Whether inputs are one-hot states, or else squashed observations.
        finite_actions: Whether outputs are logits, or else a Gaussian's means and log-deviations.
        settings: How continuous inputs and outputs are scaled.
        spreads: What squashed observations are divided by.
        frame: The centre and radius of a Box of actions. The Gaussian is in units of the radius.
        bounds: The Box's ends, beyond which a whole tail counts as one action.
    """

    finite_states: bool
    finite_actions: bool
    n_inputs: int
    n_outputs: int
    settings: PolicySettings = PolicySettings()
    spreads: np.ndarray | float = 1.0
    frame: tuple[Any, Any] = (0.0, 1.0)
    bounds: tuple[Any, Any] | None = None

    @classmethod
    def of(cls, task: Task, settings: PolicySettings) -> "Layout":
        seen, played = task.game.observation_space(), task.game.action_space()
        finite_states, finite_actions = (isinstance(x, spaces.Discrete) for x in (seen, played))
        sizes = spaces.flatdim(seen), spaces.flatdim(played) * (1 if finite_actions else 2)
        spreads = task.game.input_spreads if settings.standardise else 1.0
        layout = cls(finite_states, finite_actions, *sizes, settings, spreads)
        if not isinstance(played, spaces.Box):
            return layout
        bounds = (played.low, played.high) if settings.clipped else None
        return layout._replace(frame=box_frame(played), bounds=bounds)

    @property
    def sizes(self) -> tuple[int, int]:
        return self.n_inputs, self.n_outputs

    def unit_actions(self, actions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Continuous actions (..., joints) within any `bounds`, in the Gaussian's units.

        The second array tells the bound that each had passed: −1, 1, or 0 for neither.
        """
        clipped = actions if self.bounds is None else actions.clip(*self.bounds)
        return (clipped - self.frame[0]) / self.frame[1], np.sign(actions - clipped)

    def features(self, observations: np.ndarray) -> np.ndarray:
        """Network inputs (..., n_inputs): one-hot, or asinh, which tames large values."""
        if self.finite_states:
            return (observations[..., None] == np.arange(self.n_inputs)).astype(np.float32)
        return (np.arcsinh(observations) / self.spreads).astype(np.float32)


def xavier_parameters(
    shapes: list[tuple[int, ...]], input_gain: float, output_gain: float, rng: np.random.Generator
) -> np.ndarray:
    """Flat Xavier-normal weights, the first and last layer's times their gains, and zero biases."""
    tensors = [
        rng.normal(0, np.sqrt(2 / sum(shape)) if len(shape) == 2 else 0, math.prod(shape))
        for shape in shapes
    ]
    tensors[0] *= input_gain
    tensors[-2] *= output_gain
    return np.concatenate(tensors)
