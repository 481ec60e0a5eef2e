"""Tutor's gradient: real chains give the values, and their expectations give the derivatives."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor

from meta_agents.gradients.expected_batch import MatrixModel
from meta_agents.gradients.expected_steps import PeerModels


def with_value(smooth: Tensor, value: Any) -> Tensor:
    """Equal to `value`, with the derivatives of `smooth`."""
    return smooth + (torch.as_tensor(value, dtype=smooth.dtype) - smooth).detach()


def capped(adjoints: Tensor, cap: float) -> Tensor:
    """Shorten each chain's adjoint to at most `cap` times the chains' median length."""
    lengths = adjoints.flatten(1).norm(dim=1)
    factors = (cap * lengths.median() / lengths.clamp(min=1e-300)).clamp(max=1)
    return adjoints * factors.reshape(-1, *[1] * (adjoints.ndim - 1))


def play_under_autograd(
    setter: Any, chains: Any, phases: np.ndarray, cap: float
) -> tuple[Tensor, Tensor]:
    """Play `FastChains` to their end with a `TableSetter` in torch.

    Returns:
        The agent's score, and the mean entropy of its tables' rows, both (L + 1, chains).
    """
    task = chains.task
    model, episodes = MatrixModel(task, phases), task.episodes_per_update
    peers = PeerModels(model, chains.peers, episodes)
    peer_logits, scores, entropies = torch.tensor(chains.peer_logits), [], []
    while not chains.done:
        logits = setter.logits
        entropies.append(-(logits.softmax(3) * logits.log_softmax(3)).sum(3).mean(dim=(1, 2)))
        logits = logits.clone()
        _restrain([logits, peer_logits], cap)
        batch = model(logits, peer_logits)
        tally = chains.play_tables(logits.detach().numpy(), phases)
        earned = with_value(batch.scores, task.reward_scale * tally.scores)
        scores.append(earned[:, 0])
        if not chains.done:
            setter.observe(with_value(episodes * batch.moves, tally.counts.sum(axis=2)), earned)
            moved = torch.tensor(chains.peer_logits)
            change = peers.step(peer_logits, batch, moved - peer_logits.detach())
            peer_logits = with_value(peer_logits + change, moved)
    return torch.stack(scores), torch.stack(entropies)


def _restrain(tensors: Sequence[Tensor], cap: float) -> None:
    for tensor in tensors:
        if cap and tensor.requires_grad:
            tensor.register_hook(partial(capped, cap=cap))
