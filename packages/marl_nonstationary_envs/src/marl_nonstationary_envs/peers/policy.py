"""What learning needs from a policy: to act, and to score a batch with first derivatives."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np

from marl_nonstationary_envs._support.signatures import has_parameter
from marl_nonstationary_envs.trajectory import Trajectory

Actor = Callable[..., np.ndarray]
"""Maps the observations of parallel episodes to their actions. Called once per step, in order.

Where actions are restricted, an actor with a parameter `masks` also gets (K, actions) booleans.
"""


def takes_masks(function: Callable[..., Any]) -> bool:
    """Whether an actor, or an agent's `act`, has a parameter `masks`."""
    return has_parameter(function, "masks")


class Tangent(NamedTuple):
    """How a batch's policy gradient with weights W responds to a direction v in parameter space.

    Attributes:
        slopes: d_t = v · ∇log π(a_t), shape (H, K).
        backward: Maps weights w (H, K) to mean Σ_t (w_t ∇log π(a_t) + W_t ∇²log π(a_t) v).
    """

    slopes: np.ndarray
    backward: Callable[[np.ndarray], np.ndarray]


class Likelihood(ABC):
    """The log-probabilities of one batch under one set of parameters.

    Attributes:
        log_probs: log π(a_t), shape (H, K).
    """

    log_probs: np.ndarray

    @abstractmethod
    def gradient(self, weights: np.ndarray) -> np.ndarray:
        """Return mean Σ_t W_t ∇log π(a_t) for weights W (H, K), shaped like the parameters."""

    @abstractmethod
    def along(
        self, direction: np.ndarray, weights: np.ndarray, gradient: np.ndarray | None = None
    ) -> Tangent:
        """Differentiate along `direction`. Pass `self.gradient(weights)`, if known, to save it."""


class FirstOrderLikelihood(Likelihood):
    """A score that gets its second derivatives from one more first-order pass, at φ + εv."""

    nudge = 1e-6
    """‖εv‖. This value suits float64."""

    @abstractmethod
    def shifted(self, shift: np.ndarray) -> Likelihood:
        """The same batch under the parameters φ + shift."""

    def along(
        self, direction: np.ndarray, weights: np.ndarray, gradient: np.ndarray | None = None
    ) -> Tangent:
        length = float(np.linalg.norm(direction))
        if length == 0:
            return Tangent(np.zeros(self.log_probs.shape), self.gradient)
        base = self.gradient(weights) if gradient is None else gradient
        scale = length / self.nudge
        near = self.shifted(direction / scale)
        return Tangent(
            (near.log_probs - self.log_probs) * scale,
            # One pass serves both terms. The first is taken at φ + εv, an error of order ε.
            lambda extra: near.gradient(extra + scale * weights) - scale * base,
        )


class Policy(Protocol):
    """A family of policies. It holds no parameters; they are passed in."""

    def actor(
        self, parameters: np.ndarray, horizon: int, episodes: int, rng: np.random.Generator
    ) -> Actor:
        """Begin this many parallel episodes."""

    def score(self, parameters: np.ndarray, trajectory: Trajectory) -> Likelihood:
        """Score the actions of a batch."""
