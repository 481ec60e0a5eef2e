"""The default meta-gradient by its definition: DiCE, unrolled under autograd.

This is the readable form, and the reference for the fast path. Training does not use it.

It differentiates the *expectation* of each update, as if a batch had endless episodes, so it is
biased at small K. The paper's Theorem 1 takes each sampled update as given: see `theorem.py`.
"""

from collections.abc import Callable, Sequence

import torch
from torch import Tensor

from marl_nonstationary_envs import Task, Trajectory
from marl_nonstationary_envs.white_box import policy_gradient_weights

LogProbs = Callable[[Tensor, Trajectory], Tensor]
"""Maps one player's parameters and trajectory to log π(a_t), of shape (H, K)."""


def table_log_probs(logits: Tensor, trajectory: Trajectory) -> Tensor:
    """The `LogProbs` of a softmax table (states, actions)."""
    cells = torch.tensor(trajectory.observations), torch.tensor(trajectory.actions)
    return logits.log_softmax(dim=1)[cells]


def magic_box(log_probs: Tensor) -> Tensor:
    """DiCE's □(x) = exp(x − stop_gradient(x)). It equals 1, and ∇□(x) = □(x) ∇x."""
    return torch.exp(log_probs - log_probs.detach())


def dice_objective(joint_log_probs: Tensor, weights: Tensor) -> Tensor:
    """mean Σ_t W_t (□(Σ_{u≤t} x_u) − □(Σ_{u<t} x_u)), with x all players' log π, shape (H, K).

    Its derivatives of every order estimate those of the return (Farquhar et al., 2019).
    """
    history = joint_log_probs.cumsum(dim=0)
    return (weights * (magic_box(history) - magic_box(history - joint_log_probs))).sum(0).mean()


def reference_meta_gradient(
    task: Task,
    batches: Sequence[Sequence[Trajectory]],
    players: Sequence[LogProbs],
    starts: Sequence[Tensor],
    agent_lrs: Tensor,
    peer_learning: bool = True,
    forgetting: float = 0.0,
) -> tuple[Tensor, Tensor]:
    """Return ∂J/∂φ_0 and ∂J/∂α for the agent in seat 0, where J sums its returns in batches 1..L.

    Args:
        task: Gives γ, the reward scale and the peers' step size.
        batches: The L + 1 batches of a chain, each with every seat's trajectory.
        players: Every seat's log-probability function.
        starts: Every seat's parameters in batch 0.
        agent_lrs: The agent's L step sizes.
        peer_learning: False cuts the peers' updates out of the graph, which gives Meta-PG.
        forgetting: The share of the way back to its start that the agent goes in each update.
    """
    parameters = [start.detach().requires_grad_() for start in starts]
    inputs = (parameters[0], agent_lrs.detach().requires_grad_())
    total = torch.zeros(())
    for index, batch in enumerate(batches):
        seats = zip(players, parameters, batch, strict=True)
        joint = torch.stack([log_probs(own, seen) for log_probs, own, seen in seats]).sum(dim=0)
        weights = [policy_gradient_weights(seen, task.discount) for seen in batch]
        returns = [dice_objective(joint, joint.new_tensor(w * task.reward_scale)) for w in weights]
        if index > 0:
            total = total + returns[0]
        if index == len(batches) - 1:
            break
        updated = []
        for seat, own in enumerate(parameters):
            (gradient,) = torch.autograd.grad(returns[seat], own, create_graph=True)
            if seat > 0 and not peer_learning:
                gradient = gradient.detach()
            updated.append(own + (inputs[1][index] if seat == 0 else task.peer_lr) * gradient)
        updated[0] = updated[0] + forgetting * (inputs[0] - parameters[0])
        parameters = updated
    policy_gradient, lr_gradient = torch.autograd.grad(total, inputs)
    return policy_gradient, lr_gradient
