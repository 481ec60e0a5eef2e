"""Adam (Kingma and Ba, 2015) in NumPy, as the benchmark does not depend on torch."""

import numpy as np


class Adam:
    """Turns successive gradients into Adam's directions.

    Attributes:
        mean, square: The running moments m and v of the gradient.
        steps: How many gradients they hold.
    """

    epsilon = 1e-8

    def __init__(self, betas: tuple[float, float] = (0.9, 0.999)) -> None:
        self.betas = betas
        self.mean = np.zeros(())
        self.square = np.zeros(())
        self.steps = 0

    def direction(self, gradient: np.ndarray) -> np.ndarray:
        """Take in a gradient and return m̂ / (√v̂ + 1e-8). Add a multiple of it to climb."""
        first, second = self.betas
        self.steps += 1
        self.mean = first * self.mean + (1 - first) * gradient
        self.square = second * self.square + (1 - second) * gradient**2
        spread = np.sqrt(self.square / (1 - second**self.steps))
        return self.mean / (1 - first**self.steps) / (spread + self.epsilon)
