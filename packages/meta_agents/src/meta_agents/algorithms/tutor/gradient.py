"""Tutor's gradient: real chains give the values, and their expectations give the derivatives.

A worker that loads this module has loaded torch, and so limits its threads.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor

from marl_nonstationary_envs.internal import RULE_FORMS, forms_of
from marl_nonstationary_envs.white_box import Peer
from meta_agents.algorithms.tutor.expected_batch import ExpectedBatch, MatrixModel
from meta_agents.algorithms.tutor.network import TutorNetwork, TutorShape
from meta_agents.policies.table_setter import phases_of
from meta_agents.training.fast_chains import FastChains
from meta_agents.training.outer_step import ChainGradient
from meta_agents.training.protocol import Round


class PeerModels:
    """Smooth models of the peers' updates. Tables are (chains, peers, states, actions)."""

    def __init__(self, peers: Sequence[Sequence[Peer]]) -> None:
        self._lrs = torch.tensor([[peer.lr for peer in row] for row in peers])[..., None, None]
        self._forms = [[forms_of(peer.rule).expected for peer in row] for row in peers]
        present = [form for row in self._forms for form in row if form]
        # The registry's order fixes that of the sums in the backward pass, and so their rounding.
        ordered = [forms.expected for forms in RULE_FORMS.values() if forms.expected in present]
        self._memories: dict[Any, dict[str, Any]] = {form: {} for form in ordered}

    def step(self, logits: Tensor, batch: ExpectedBatch, true_change: Tensor) -> Tensor:
        """The change in the logits. A rule with no model counts as the nearest gradient step."""
        with torch.no_grad():
            overlap = (true_change * batch.gradients).sum(dim=(2, 3), keepdim=True).clamp(min=0)
            nearest = overlap / (batch.gradients**2).sum(dim=(2, 3), keepdim=True).clamp(min=1e-12)
        change = nearest * batch.gradients
        for form, memory in self._memories.items():
            follows = torch.tensor([[each is form for each in row] for row in self._forms])
            moved = self._lrs * form(logits, batch, memory)
            change = torch.where(follows[..., None, None], moved, change)
        return change


def with_value(smooth: Tensor, value: Any) -> Tensor:
    """Equal to `value`, with the derivatives of `smooth`."""
    return smooth + (torch.as_tensor(value, dtype=smooth.dtype) - smooth).detach()


def capped(adjoints: Tensor, cap: float) -> Tensor:
    """Shorten each chain's adjoint to at most `cap` times the chains' median length."""
    lengths = adjoints.flatten(1).norm(dim=1)
    factors = (cap * lengths.median() / lengths.clamp(min=1e-300)).clamp(max=1)
    return adjoints * factors.reshape(-1, *[1] * (adjoints.ndim - 1))


def play_under_autograd(
    setter: Any, chains: Any, phases: np.ndarray, cap: float, opening: np.ndarray | None = None
) -> tuple[Tensor, Tensor]:
    """Play `FastChains` to their end with a `TableSetter` in torch.

    The probabilities `opening` (states, actions), if there are any, play batch 0 in its place.

    Returns:
        The agent's score, and the mean entropy of its tables' rows, both (L + 1, chains).
    """
    task = chains.task
    model, episodes = MatrixModel(task, phases), task.episodes_per_update
    peers = None if chains.meets_agents else PeerModels(chains.peers)
    peer_logits = None if peers is None else torch.tensor(chains.peer_logits)
    scores, entropies = [], []
    while not chains.done:
        logits = setter.logits
        if opening is not None and chains.chain_step == 0:
            logits = torch.tensor(np.log(opening + 1e-3)).expand_as(logits)
        entropies.append(-(logits.softmax(3) * logits.log_softmax(3)).sum(3).mean(dim=(1, 2)))
        logits = logits.clone()
        tally = chains.play_tables(logits.detach().numpy(), phases)
        if peers is None or peer_logits is None:  # An agent counts as the table of its last moves.
            peer_logits = torch.tensor(np.log(tally.counts[:, 1:].sum(axis=2) + 0.5))
        for tensor in (logits, peer_logits):
            if cap and tensor.requires_grad:
                tensor.register_hook(partial(capped, cap=cap))
        batch = model(logits, peer_logits)
        earned = with_value(batch.scores, task.reward_scale * tally.scores)
        scores.append(earned[:, 0])
        if not chains.done:
            setter.observe(with_value(episodes * batch.moves, tally.counts.sum(axis=2)), earned)
        if not chains.done and peers is not None:
            moved = torch.tensor(chains.peer_logits)
            change = peers.step(peer_logits, batch, moved - peer_logits.detach())
            peer_logits = with_value(peer_logits + change, moved)
    return torch.stack(scores), torch.stack(entropies)


def tutor_gradient(
    shape: TutorShape,
    cap: float,
    entropy: float,
    values: np.ndarray,
    job: Round,
    opening: np.ndarray | None = None,
) -> ChainGradient:
    """The gradient of the job's mean score in batches 1..L, with the entropy bonus."""
    task, parameters = job.task, torch.tensor(values, requires_grad=True)
    phases, starts = phases_of(np.arange(task.horizon), task.horizon, shape.phases), job.starts()
    played = []
    for meets_agents in (False, True):
        if group := [start for start in starts if start.meets_agents == meets_agents]:
            network = TutorNetwork(shape, parameters, len(group), torch)
            played.append(
                play_under_autograd(network, FastChains(task, group), phases, cap, opening)
            )
    scores, entropies = (torch.cat(parts, dim=1) for parts in zip(*played, strict=True))
    (scores[1:].mean() + entropy * entropies.mean()).backward()
    assert parameters.grad is not None
    auc = scores[1:].sum(dim=0).mean().item() / task.reward_scale
    return ChainGradient({"policy": parameters.grad.numpy()}, auc)
