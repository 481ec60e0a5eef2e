"""Copies a module, and finds the tensors that it holds."""

import copy
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.overrides import TorchFunctionMode


@contextmanager
def with_autograd() -> Iterator[None]:
    """Record graphs, even if the caller is under `torch.no_grad` or `torch.inference_mode`."""
    with torch.inference_mode(False), torch.enable_grad():
        yield


@contextmanager
def without_onednn() -> Iterator[None]:
    """Run recurrent layers as plain operations. In one step, oneDNN's set-up outweighs its gain."""
    with torch.backends.mkldnn.flags(False, None, None, None):
        yield


def uncompiled(module: nn.Module) -> nn.Module:
    """The module that `torch.compile` wrapped, or else the module itself."""
    return getattr(module, "_orig_mod", module)


def plain_name(name: str) -> str:
    """A tensor's name, without what `torch.compile` adds to it."""
    return name.replace("_orig_mod.", "")


@with_autograd()
def detached_copy(module: nn.Module) -> nn.Module:
    """A deep copy, in which results that the module has kept are cut from their graphs."""
    with _Detaching():
        return copy.deepcopy(module)


class _Detaching(TorchFunctionMode):
    def __torch_function__(
        self, func: Callable[..., Any], types: Any, args: Any = (), kwargs: Any = None
    ) -> Any:
        if func is Tensor.__deepcopy__ and not args[0].is_leaf:
            return args[0].detach().clone()
        return func(*args, **kwargs or {})


def as_array(tensor: Tensor) -> np.ndarray:
    """Its values in float64."""
    return tensor.detach().double().numpy()


def trainable_tensors(module: nn.Module) -> dict[str, Tensor]:
    """The parameters that need a gradient, by name."""
    return {name: tensor for name, tensor in module.named_parameters() if tensor.requires_grad}


def fixed_arrays(module: nn.Module) -> dict[str, np.ndarray]:
    """Its buffers, its frozen parameters, and the tensors and arrays among its attributes."""
    arrays = {}
    for name, layer, attribute in _fixed_places(module):
        value = getattr(layer, attribute)
        if isinstance(value, Tensor):
            value = (value.double() if value.is_floating_point() else value).numpy(force=True)
        arrays[name] = value.copy()
    return arrays


def load_fixed_arrays(module: nn.Module, arrays: Mapping[str, np.ndarray]) -> None:
    """Take on `fixed_arrays`. Whatever they leave out stays as it is."""
    for name, layer, attribute in _fixed_places(module):
        if name not in arrays:
            continue
        if isinstance(value := getattr(layer, attribute), Tensor):
            value.data = torch.tensor(arrays[name], dtype=value.dtype)
        else:
            setattr(layer, attribute, arrays[name].astype(value.dtype))


def _fixed_places(module: nn.Module) -> Iterator[tuple[str, nn.Module, str]]:
    """The name of each fixed array, the layer that holds it, and its attribute there."""
    for path, layer in module.named_modules():
        frozen = [x for x in layer.named_parameters(recurse=False) if not x[1].requires_grad]
        held = [*layer.named_buffers(recurse=False), *frozen, *vars(layer).items()]
        for attribute, value in held:
            dense = isinstance(value, Tensor) and value.layout == torch.strided
            if dense or (isinstance(value, np.ndarray) and value.dtype.kind in "biufc"):
                yield plain_name(f"{path}.{attribute}".removeprefix(".")), layer, attribute
