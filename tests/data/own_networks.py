"""A user's network, with which the stored agent and run of a module were written."""

import torch
from torch import nn


class Scaled(nn.Module):
    """A GRU behind a buffer of random scales."""

    def __init__(self, n_inputs, n_outputs):
        super().__init__()
        self.core, self.head = nn.GRU(n_inputs, 3), nn.Linear(3, n_outputs)
        self.register_buffer("scale", 4 * torch.randn(n_inputs))

    def forward(self, inputs, state):
        memory, state = self.core(self.scale * inputs, state)
        return self.head(memory), state
