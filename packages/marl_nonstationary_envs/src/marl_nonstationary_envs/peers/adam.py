"""Adam (Kingma and Ba, 2015), as a pure function and as an object that keeps its moments."""

import numpy as np

from marl_nonstationary_envs._support.arrays import Array, Arrays, backend_of

BETAS, EPSILON = (0.9, 0.999), 1e-8


def adam_direction(
    gradient: Array, moments: Arrays, betas: tuple[float, float] = BETAS
) -> tuple[Array, Arrays]:
    """The uphill direction m̂ / (√v̂ + 1e-8), and the moments after taking in the gradient.

    The moments are m, v and the number of gradients that they hold. All start as zeros.
    """
    (mean, square, steps), (first, second) = moments, betas
    steps = steps + 1
    mean = first * mean + (1 - first) * gradient
    square = second * square + (1 - second) * gradient**2
    spread = backend_of(gradient).xp.sqrt(square / (1 - second**steps))
    return mean / (1 - first**steps) / (spread + EPSILON), (mean, square, steps)


class Adam:
    """Turns successive gradients into `adam_direction`s."""

    def __init__(self, betas: tuple[float, float] = BETAS) -> None:
        self.betas, self.mean, self.square, self.steps = betas, np.zeros(()), np.zeros(()), 0

    def direction(self, gradient: np.ndarray) -> np.ndarray:
        moments = self.mean, self.square, self.steps
        direction, (self.mean, self.square, self.steps) = adam_direction(
            gradient, moments, self.betas
        )
        return direction
