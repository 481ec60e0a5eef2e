"""Plain autograd on the user's own module, which is left as it was found."""

import copy
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.attention import SDPBackend, sdpa_kernel

from meta_agents.policies.module import ModulePolicy
from meta_agents.policies.module_tensors import trainable_tensors, uncompiled


@contextmanager
def borrowed(
    policy: ModulePolicy, module: nn.Module, parameters: np.ndarray
) -> Iterator[nn.Module]:
    """The module as the user's own loop would leave it: trained to `parameters`, in eval mode.

    A copy would not do, since a copy may differ from its original.
    """
    module = uncompiled(module)
    tensors = [*module.parameters(), *module.buffers()]
    if any(nn.parameter.is_lazy(x) or x.is_inference() for x in tensors):
        module, tensors = policy.acting_module(parameters), []
    values = [(tensor, tensor.data, tensor.data.clone()) for tensor in tensors]
    attributes = [(layer, layer.training, dict(vars(layer))) for layer in module.modules()]
    for layer, _, own in attributes:
        vars(layer).update({k: copy.copy(x) for k, x in own.items() if isinstance(x, dict | list)})
    try:
        module.train()
        policy.fill(trainable_tensors(module), parameters)
        module.eval()
        yield module
    finally:
        for tensor, data, value in values:
            if not torch.equal(data, value):
                data.copy_(value)
            tensor.data = data
        for layer, training, own in attributes:
            vars(layer).clear()
            vars(layer).update(own)
            layer.training = training


def plain_outputs(policy: ModulePolicy, module: nn.Module, features: np.ndarray) -> Tensor:
    """The outputs of one call on whole episodes."""
    with sdpa_kernel(SDPBackend.MATH):
        return policy.call(module, features, None)[0]


def plain_gradient(total: Tensor, module: nn.Module) -> np.ndarray:
    """The flat gradient of a scalar by the module's trainable tensors."""
    tensors = list(trainable_tensors(module).values())
    parts = torch.autograd.grad(total, tensors, retain_graph=True, materialize_grads=True)
    return np.concatenate([part.double().numpy().ravel() for part in parts])
