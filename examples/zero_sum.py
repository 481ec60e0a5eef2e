"""Example 1 of Kim et al. (2021): ignoring a peer's learning can make training harmful.

Two players each choose one number. The agent earns their product, and the opponent loses it.
Both take one gradient step, and the agent tunes its starting number for what it earns then.

    python examples/zero_sum.py [PLOT.png]
"""

import sys

import numpy as np
import torch
from matplotlib.figure import Figure
from torch import Tensor

INNER_LR = 0.75
OUTER_LR = 0.01
SAMPLES = 200
ITERATIONS = 800


def meta_gradient(agent: Tensor, opponent: Tensor, peer_learning: bool) -> tuple[Tensor, Tensor]:
    """Return each sample's value after one step, and its gradient by the agent's start."""
    agent, opponent = agent.detach().requires_grad_(), opponent.detach().requires_grad_()
    own, other = torch.autograd.grad((agent * opponent).sum(), (agent, opponent), create_graph=True)
    opponent_step = -other if peer_learning else -other.detach()
    value = (agent + INNER_LR * own) * (opponent + INNER_LR * opponent_step)
    return value.detach(), torch.autograd.grad(value.sum(), agent)[0]


def learning_curves(peer_learning: bool, seed: int = 0) -> np.ndarray:
    """Values of shape (iterations, samples). Each sample keeps its own opponent throughout."""
    agent, opponent = torch.tensor(np.random.default_rng(seed).uniform(-1, 1, (2, SAMPLES)))
    values = []
    for _ in range(ITERATIONS):
        value, gradient = meta_gradient(agent, opponent, peer_learning)
        values.append(value.numpy())
        agent = agent + OUTER_LR * gradient
    return np.array(values)


def main(path: str = "zero_sum.png") -> None:
    figure = Figure(figsize=(6, 3.4), layout="constrained")
    axes = figure.subplots()
    for name, peer_learning in (("Meta-MAPG", True), ("Meta-PG", False)):
        values = learning_curves(peer_learning)
        mean, margin = values.mean(axis=1), 1.96 * values.std(axis=1, ddof=1) / SAMPLES**0.5
        axes.plot(mean, label=name)
        axes.fill_between(range(ITERATIONS), mean - margin, mean + margin, alpha=0.2)
        print(f"{name}: peak {mean.max():.2f} at iteration {mean.argmax()}, last {mean[-1]:.2f}")
    axes.set(xlabel="training iteration", ylabel="value after one step")
    axes.set_title(f"Mean of {SAMPLES} samples, with its 95% interval", fontsize=10)
    axes.legend()
    figure.savefig(path, dpi=110)
    print(f"Plot: {path}")


if __name__ == "__main__":
    main(*sys.argv[1:])
