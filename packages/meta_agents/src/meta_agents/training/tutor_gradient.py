"""One job of Tutor's training. A worker that loads it has loaded torch, and limits its threads."""

import numpy as np
import torch

from meta_agents.gradients.through_expectations import play_under_autograd
from meta_agents.policies.table_setter import phases_of
from meta_agents.policies.tutor_network import TutorNetwork, TutorShape
from meta_agents.training.fast_chains import FastChains
from meta_agents.training.outer_step import ChainGradient
from meta_agents.training.protocol import Round


def tutor_gradient(
    shape: TutorShape, cap: float, entropy: float, values: np.ndarray, job: Round
) -> ChainGradient:
    """Of the mean score in batches 1..L of the job's chains, with the entropy bonus."""
    task, parameters = job.task, torch.tensor(values, requires_grad=True)
    chains = FastChains(task, job.starts())
    network = TutorNetwork(shape, parameters, len(chains), torch)
    phases = phases_of(np.arange(task.horizon), task.horizon, shape.phases)
    scores, entropies = play_under_autograd(network, chains, phases, cap)
    (scores[1:].mean() + entropy * entropies.mean()).backward()
    assert parameters.grad is not None
    auc = scores[1:].sum(dim=0).mean().item() / task.reward_scale
    return ChainGradient({"policy": parameters.grad.numpy()}, auc)
