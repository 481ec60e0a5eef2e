"""Any `nn.Module` as a policy, with derivatives from autograd."""

from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from functools import cached_property
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.attention import SDPBackend, sdpa_kernel

from marl_nonstationary_envs import Trajectory
from marl_nonstationary_envs.internal import FORBIDDEN, Actor, FirstOrderLikelihood
from marl_nonstationary_envs.white_box import Tangent
from meta_agents.policies.distributions import Sampler
from meta_agents.policies.layout import Layout
from meta_agents.policies.module_kinks import KinkWatch
from meta_agents.policies.module_tensors import (
    as_array,
    detached_copy,
    fixed_arrays,
    load_fixed_arrays,
    trainable_tensors,
    uncompiled,
    with_autograd,
    without_onednn,
)


class ModulePolicy:
    """Runs a copy of a module, in eval mode, on a flat vector of its trainable parameters.

    The module maps inputs (time, episodes, n_inputs) to outputs (time, episodes, n_outputs). A
    recurrent one has `forward(inputs, state)`, with state None at first, and returns both anew.

    Attributes:
        shapes: Those of the tensors in the flat vector, by name and in their order.
        dtype: The type in which the module computes.
        recurrent: Whether it takes and returns a state.
        prefers_differences: Whether second derivatives come from a finite difference where that
            is safe. Through a float32 recurrence, autograd's own take many times as long.
    """

    @with_autograd()
    def __init__(self, module: nn.Module, layout: Layout) -> None:
        if not isinstance(module, nn.Module):
            raise ValueError(f"The policy must be a torch.nn.Module, not {module!r}.")
        if isinstance(module, torch.jit.ScriptModule):
            raise ValueError(
                "A TorchScript module cannot run on other parameters than its own. Pass the "
                "module from before torch.jit."
            )
        module, self.layout = detached_copy(uncompiled(module)), layout
        module.eval()
        if not (tensors := trainable_tensors(module)):
            raise ValueError("The policy module has no trainable parameters.")
        self.dtype = next(iter(tensors.values())).dtype
        # NumPy has no bfloat16, which is also too coarse for log-probabilities.
        self._outer_dtype = torch.float32 if self.dtype == torch.bfloat16 else self.dtype
        self.recurrent = self._takes_state(module)
        self.prefers_differences = self.recurrent and self.dtype == torch.float32
        self._template = detached_copy(module)  # Only copies of it are ever run.
        self.shapes = {name: tuple(tensor.shape) for name, tensor in tensors.items()}

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_worker"}

    @cached_property
    def _worker(self) -> tuple[nn.Module, dict[str, Tensor]]:
        """The copy that is differentiated, and its trainable tensors."""
        module = detached_copy(self._template)
        return module, trainable_tensors(module)

    def own_parameters(self) -> np.ndarray:
        """The flat vector of the parameters that the module came with."""
        tensors = trainable_tensors(self._template).values()
        return np.concatenate([as_array(tensor).ravel() for tensor in tensors])

    def fixed_state(self) -> dict[str, np.ndarray]:
        """Its arrays that do not train, such as a normaliser's, which an agent needs too."""
        return fixed_arrays(self._template)

    @with_autograd()
    def load_fixed_state(self, state: Mapping[str, np.ndarray]) -> None:
        """Take on a `fixed_state`. What it leaves out stays as the module was passed."""
        load_fixed_arrays(self._template, state)
        vars(self).pop("_worker", None)

    def tensor(self, array: np.ndarray) -> Tensor:
        return torch.from_numpy(np.array(array)).to(self._outer_dtype)

    def fill(self, tensors: Mapping[str, Tensor], parameters: np.ndarray) -> None:
        """Write flat parameters into a module's trainable tensors."""
        for name, part in self._named(self.tensor(parameters), tensors).items():
            tensors[name].data.copy_(part)

    def acting_module(self, parameters: np.ndarray) -> nn.Module:
        """A new copy that holds these parameters."""
        module = detached_copy(self._template)
        self.fill(trainable_tensors(module), parameters)
        return module

    def actor(
        self, parameters: np.ndarray, horizon: int, episodes: int, rng: np.random.Generator
    ) -> Actor:
        sample = Sampler(self.layout, horizon, episodes, rng)
        return _ModuleActor(self, self.acting_module(parameters), sample)

    def score(
        self, parameters: np.ndarray, trajectory: Trajectory, actor: Actor | None = None
    ) -> "ModuleLikelihood":
        return ModuleLikelihood(self, parameters, trajectory)

    def outputs(
        self, parameters: Tensor, features: np.ndarray, watch: KinkWatch | None = None
    ) -> tuple[Tensor, Any]:
        """The outputs and state of whole episodes, twice differentiable in `parameters`."""
        worker, tensors = self._worker

        def module(*arguments: Any) -> Any:
            return torch.func.functional_call(worker, self._named(parameters, tensors), arguments)

        # Fused attention has no second derivative.
        with watch or nullcontext(), sdpa_kernel(SDPBackend.MATH):
            return self.call(module, features, None)

    def prepare_backward(self, parameters: np.ndarray) -> None:
        """Under activation checkpointing, layers run again with the module's own parameters."""
        self.fill(self._worker[1], parameters)

    def log_probs(self, parameters: Tensor, trajectory: Trajectory) -> Tensor:
        """log π(a_t) of shape (H, K), and zero in the steps in which the seat does not act."""
        outputs, _ = self.outputs(parameters, self.layout.features(trajectory.observations))
        return self.log_probs_under(outputs, trajectory)

    def log_probs_under(self, outputs: Tensor, trajectory: Trajectory) -> Tensor:
        """log π(a_t) of shape (H, K), from the module's outputs (H, K, n_outputs)."""
        acting = 1.0 if trajectory.acting is None else self.tensor(trajectory.acting)
        if self.layout.finite_actions:
            barred = outputs.isneginf()
            if trajectory.masks is not None:
                barred |= torch.tensor(~trajectory.masks)
            if barred.any():
                outputs = outputs.masked_fill(barred, FORBIDDEN)
            chosen = torch.tensor(trajectory.actions)[..., None]
            return acting * outputs.log_softmax(dim=-1).gather(-1, chosen)[..., 0]
        mean, raw = outputs.chunk(2, dim=-1)
        centre, limit = self.layout.settings.log_std, self.layout.settings.log_std_limit
        std = torch.exp(centre + limit * torch.tanh(raw / limit))
        normal = torch.distributions.Normal(mean, std, validate_args=False)
        units, sides = map(self.tensor, self.layout.unit_actions(trajectory.actions))
        log_probs = normal.log_prob(units)
        if sides.any():
            tails = torch.special.log_ndtr(sides * (mean - units) / std)
            log_probs = torch.where(sides != 0, tails, log_probs)
        return acting * log_probs.sum(dim=-1)

    def call(self, module: Any, features: np.ndarray, state: Any) -> tuple[Tensor, Any]:
        """The outputs and the state of the module, or of a stand-in for it."""
        inputs = torch.from_numpy(np.array(features)).to(self.dtype)
        outputs, state = module(inputs, state) if self.recurrent else (module(inputs), None)
        return (outputs.float() if outputs.dtype == torch.bfloat16 else outputs), state

    def _named(self, flat: Tensor, tensors: Mapping[str, Tensor]) -> dict[str, Tensor]:
        parts = flat.split([tensor.numel() for tensor in tensors.values()])
        named = {}
        for (name, tensor), part in zip(tensors.items(), parts, strict=True):
            named[name] = (part if part.dtype == tensor.dtype else part.to(tensor)).view_as(tensor)
        return named

    def _takes_state(self, module: nn.Module) -> bool:
        """Whether it is recurrent, as a trial call shows. One that fits neither form is refused."""
        n_inputs, n_outputs = self.layout.sizes
        inputs, faults = torch.zeros((3, 5, n_inputs), dtype=self.dtype), []
        for recurrent in (False, True):
            try:
                outputs, _ = module(inputs, None) if recurrent else (module(inputs), None)
            except (RuntimeError, ValueError, AttributeError, AssertionError, TypeError) as error:
                faults.append(f"failed: {error}")
                continue
            found = tuple(outputs.shape) if isinstance(outputs, Tensor) else type(outputs).__name__
            if found == (3, 5, n_outputs):
                return recurrent
            faults.append(f"gave {found}")
        raise ValueError(
            f"The policy module must map inputs (time, episodes, {n_inputs}) to outputs "
            f"(time, episodes, {n_outputs}), and a recurrent one must return (outputs, state). "
            f"For (3, 5, {n_inputs}) it {faults[0]}. With a state it {faults[1]}."
        )


class _ModuleActor:
    """Acts with a module that holds the parameters, and carries its state from step to step."""

    def __init__(self, policy: ModulePolicy, module: nn.Module, sample: Sampler) -> None:
        self._policy, self._module, self._sample = policy, module, sample
        self._state, self._time = None, -1
        self._kernels = without_onednn if policy.recurrent else nullcontext

    def __call__(self, observations: np.ndarray, masks: np.ndarray | None = None) -> np.ndarray:
        features = self._policy.layout.features(observations[None])
        with torch.set_grad_enabled(False), self._kernels():
            outputs, self._state = self._policy.call(self._module, features, self._state)
        self._time += 1
        return self._sample(outputs.numpy()[0].T, self._time, masks)


class ModuleLikelihood(FirstOrderLikelihood):
    """Holds the graph only until its first derivative, so a chain's memory stays small.

    Args:
        active: The `KinkWatch.active` of the pass from which this one is shifted.
    """

    nudge = 3e-4  # float32: rounding dominates below this, curvature above

    def __init__(
        self,
        policy: ModulePolicy,
        parameters: np.ndarray,
        trajectory: Trajectory,
        active: Sequence[Tensor] | None = None,
    ) -> None:
        self._policy, self._parameters, self._trajectory = policy, parameters, trajectory
        self._active, self._smooth = active, False
        self._held: tuple[Tensor, Tensor] | None = self._new_graph()
        self.log_probs = as_array(self._held[1])

    @with_autograd()
    def gradient(self, weights: np.ndarray) -> np.ndarray:
        parameters, log_probs = self._graph()
        total = (self._policy.tensor(weights) * log_probs).sum()
        return as_array(torch.autograd.grad(total, parameters)[0]) / weights.shape[1]

    def shifted(self, shift: np.ndarray) -> "ModuleLikelihood":
        moved = self._parameters + shift
        return ModuleLikelihood(self._policy, moved, self._trajectory, self._active)

    @with_autograd()
    def along(
        self, direction: np.ndarray, weights: np.ndarray, gradient: np.ndarray | None = None
    ) -> Tangent:
        """Differentiate v · ∇Σ W log π: by W it gives the slopes, by φ the Hessian term."""
        if self._smooth:
            return super().along(direction, weights, gradient)
        if not direction.any():
            return Tangent(np.zeros(weights.shape), self.gradient)
        parameters, log_probs = self._graph()
        factors = self._policy.tensor(weights).requires_grad_()
        (first,) = torch.autograd.grad((factors * log_probs).sum(), parameters, create_graph=True)
        slopes, second = torch.autograd.grad(
            first @ self._policy.tensor(direction), (factors, parameters)
        )
        curvature = as_array(second) / weights.shape[1]
        return Tangent(as_array(slopes), lambda extra: self.gradient(extra) + curvature)

    def _graph(self) -> tuple[Tensor, Tensor]:
        graph, self._held = self._held or self._new_graph(), None
        self._policy.prepare_backward(self._parameters)
        return graph

    @with_autograd()
    def _new_graph(self) -> tuple[Tensor, Tensor]:
        """The flat parameters, and the log-probabilities as a function of them."""
        policy, trajectory = self._policy, self._trajectory
        parameters = policy.tensor(self._parameters).requires_grad_()
        if not policy.prefers_differences:
            return parameters, policy.log_probs(parameters, trajectory)
        features = policy.layout.features(trajectory.observations)
        outputs, _ = policy.outputs(parameters, features, watch := KinkWatch(self._active))
        self._active, self._smooth = watch.active, watch.smooth
        return parameters, policy.log_probs_under(outputs, trajectory)
