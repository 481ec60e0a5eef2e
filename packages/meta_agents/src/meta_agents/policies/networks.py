"""The built-in networks as torch modules. Inputs have shape (time, episodes, features)."""

from collections.abc import Iterator
from contextlib import contextmanager

import torch
from torch import Tensor, nn


class LstmNetwork(nn.Module):
    """The paper's network: a ReLU layer, an LSTM and a linear head.

    The last `n_context` features skip the first layer. Only the critic has any.
    """

    def __init__(self, n_inputs: int, n_outputs: int, hidden: int, n_context: int = 0) -> None:
        super().__init__()
        self.encoder = nn.Linear(n_inputs, hidden)
        self.lstm = nn.LSTM(hidden + n_context, hidden)
        self.head = nn.Linear(hidden, n_outputs)

    def forward(
        self, inputs: Tensor, state: tuple[Tensor, Tensor] | None = None
    ) -> tuple[Tensor, tuple[Tensor, Tensor]]:
        split = self.encoder.in_features
        encoded = torch.relu(self.encoder(inputs[..., :split]))
        memory, state = self.lstm(torch.cat([encoded, inputs[..., split:]], dim=-1), state)
        assert state is not None
        return self.head(memory), state


def mlp_network(n_inputs: int, n_outputs: int, hidden: int) -> nn.Module:
    """Two tanh layers and a linear head."""
    return nn.Sequential(
        nn.Linear(n_inputs, hidden),
        nn.Tanh(),
        nn.Linear(hidden, hidden),
        nn.Tanh(),
        nn.Linear(hidden, n_outputs),
    )


@contextmanager
def seeded_torch(seed: int) -> Iterator[None]:
    """Seed torch's CPU generator, and put the caller's state back afterwards. GPUs are spared."""
    with torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(seed)
        yield
