"""Tensors that hold no numbers, and record what is done with them.

Torch breaks every layer down into a few operations before a `Symbol` sees it, so no layer is named
here. An operation that only moves numbers is run on their places. Any other is a formula in the
instructions of a `Program`, or else raises `NotImplementedError`.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any

import torch
from torch import Tensor
from torch.utils._pytree import tree_leaves, tree_map_only

from meta_agents.policies.traced.program import ADD, ERF, EXP, LOG, MUL, POWER, SIDE, SIGMOID, TANH
from meta_agents.policies.traced.recorder import Recorder

_MOST_PRODUCTS = 1024


class Symbol(Tensor):
    """Stands for a float32 tensor whose numbers are at `places`."""

    recorder: Recorder
    places: Tensor

    def __new__(cls, recorder: Recorder, places: Tensor) -> "Symbol":
        if places.dtype != torch.int64:
            raise NotImplementedError("Programs compute in float32.")
        self = Tensor._make_wrapper_subclass(
            cls, places.shape, places.stride(), dtype=torch.float32
        )
        self.recorder, self.places = recorder, places
        return self

    @classmethod
    def __torch_dispatch__(  # type: ignore[override]
        cls, func: Any, types: Any, args: Any = (), kwargs: Any = None
    ) -> Any:
        name, kwargs = func.overloadpacket.__name__, kwargs or {}
        if not torch.is_grad_enabled():
            raise NotImplementedError("The module sets its own gradient here.")
        recorder = next(x for x in tree_leaves((args, kwargs)) if isinstance(x, Symbol)).recorder
        if name == "detach":
            recorder.detached.update(args[0].places.flatten().tolist())
            return Symbol(recorder, args[0].places)
        if name in _MOVES:
            places = tree_map_only(Tensor, partial(places_of, recorder), args[0])
            moved = func(places, *args[1:], **kwargs)
            return tree_map_only(Tensor, partial(Symbol, recorder), moved)
        if name in _FILLS:
            return Symbol(recorder, places_of(recorder, func(_blank(args[0]), *args[1:], **kwargs)))
        if (formula := _FORMULAS.get(name.removesuffix("_"))) is None:
            if (result := func.decompose(*args, **kwargs)) is NotImplemented:
                raise NotImplementedError(f"No instruction computes {name}.")
            return result
        result = formula(*args, **kwargs)
        if not name.endswith("_"):
            return result
        args[0].places.copy_(places_of(recorder, result))  # Its views change with it.
        return args[0]


def places_of(recorder: Recorder, value: Tensor | float) -> Tensor:
    """Those of a symbol, or of anything else as a constant."""
    if isinstance(value, Symbol):
        return value.places
    if isinstance(value, Tensor) and torch.result_type(value, torch.ones(1)) != torch.float32:
        raise NotImplementedError("Programs compute in float32.")
    return recorder.constant(value)


def _blank(symbol: Symbol) -> Tensor:
    return torch.zeros(symbol.shape, dtype=torch.float32)


def _record(method: Callable[..., Tensor], *operands: Any) -> Symbol:
    recorder = next(x for x in operands if isinstance(x, Symbol)).recorder
    return Symbol(recorder, method(recorder, *(places_of(recorder, x) for x in operands)))


def _apply(kind: int, *operands: Any) -> Symbol:
    return _record(lambda recorder, *places: recorder.elementwise(kind, *places), *operands)


def _scaled(x: Any, factor: float) -> Any:
    return x if factor == 1 else x * factor


def _power(x: Tensor, exponent: float) -> Tensor:
    if isinstance(exponent, Tensor):
        raise NotImplementedError("An exponent must be a number.")
    return x * x if exponent == 2 else _apply(POWER, x, exponent)


def _sum(x: Tensor, dim: Sequence[int], keepdim: bool = False) -> Tensor:
    axes = sorted(axis % x.dim() for axis in dim)
    rows = x.movedim(axes, list(range(-len(axes), 0))).flatten(-len(axes))
    total = rows @ torch.ones(rows.shape[-1], 1, dtype=torch.float32)
    kept = [1 if axis in axes else size for axis, size in enumerate(x.shape)]
    return total.reshape(kept) if keepdim else total.reshape(kept).squeeze(axes)


def _mean(x: Tensor, dim: Sequence[int], keepdim: bool = False) -> Tensor:
    return _sum(x, dim, keepdim) / math.prod(x.shape[axis] for axis in dim)


def _layer_norm(x: Tensor, shape: Sequence[int], weight: Any, bias: Any, eps: float) -> Any:
    axes = range(-len(shape), 0)
    centred = x - (mean := _mean(x, axes, True))
    scale = (_mean(centred * centred, axes, True) + eps).rsqrt()
    result = centred * scale if weight is None else centred * scale * weight
    return (result if bias is None else result + bias), mean, scale


def _batch_norm(x: Tensor, *arguments: Any) -> Any:
    *by_channel, training, _, eps = arguments
    if training:
        raise NotImplementedError("Statistics over the episodes have no place in a policy.")
    weight, bias, mean, variance = by_channel
    result = (x.movedim(1, -1) - mean) * (variance + eps).rsqrt()
    result = result if weight is None else result * weight
    result = result if bias is None else result + bias
    return result.movedim(-1, 1), x.new_zeros(0), x.new_zeros(0)


def _product(left: Tensor, right: Tensor) -> Tensor:
    """A matrix product. One of values and slots is an instruction, and any other is spelt out."""
    if _holds_values(right):
        return _record(Recorder.product, left, right)
    if _holds_values(left):
        return _product(right.T, left.T).T
    if left.numel() * right.shape[1] > _MOST_PRODUCTS:
        raise NotImplementedError("Torch is quicker for a large matrix that is itself computed.")
    return (left[:, None] * right.T).sum(dim=-1)


def _holds_values(x: Tensor) -> bool:
    return not isinstance(x, Symbol) or bool((x.places < 0).all())


def _maximum(x: Any, y: Any) -> Tensor:
    side = _apply(SIDE, y - x)
    return x * (1 - side) + y * side


def _log_softmax(x: Tensor, dim: int, half_to_float: bool) -> Tensor:
    x = x - reduce(_maximum, x.split(1, dim))
    return x - _apply(LOG, x.exp().sum(dim, keepdim=True))


def _leaky_relu(x: Tensor, slope: float = 0.01) -> Tensor:
    return x * (slope + (1 - slope) * _apply(SIDE, x))


def _clamp(x: Tensor, low: Any = None, high: Any = None) -> Tensor:
    x = x if low is None else _maximum(x, low)
    return x if high is None else -_maximum(-x, -high)


def _elu(x: Tensor, alpha: float = 1, scale: float = 1, input_scale: float = 1) -> Tensor:
    above = x.relu()
    return _scaled(above + alpha * (_scaled(x - above, input_scale).exp() - 1), scale)


def _softplus(x: Tensor, beta: float = 1, threshold: float = 20) -> Tensor:
    above = (x := _scaled(x, beta)).relu()
    return _scaled(above + _apply(LOG, 1 + (x - 2 * above).exp()), 1 / beta)


def _gelu(x: Tensor, approximate: str = "none") -> Tensor:
    if approximate == "tanh":
        return x * (math.sqrt(8 / math.pi) * x * (1 + 0.044715 * x * x)).sigmoid()
    return x * (0.5 + 0.5 * (x * math.sqrt(0.5)).erf())


_MOVES = {
    *("view", "_unsafe_view", "alias", "clone", "expand", "repeat", "squeeze", "unsqueeze"),
    *("t", "transpose", "permute", "flip", "roll", "select", "slice", "index", "index_select"),
    *("split", "unsafe_split", "split_with_sizes", "unbind", "cat", "stack"),
}
_FILLS = {"new_zeros", "new_ones", "new_full", "zeros_like", "ones_like", "full_like"}
_FORMULAS: dict[str, Callable[..., Any]] = {
    "mm": _product,
    "bmm": lambda x, y: torch.stack(list(map(_product, x, y))),
    "addmm": lambda bias, x, weight: x @ weight + bias,
    "add": lambda x, y, alpha=1: _apply(ADD, x, _scaled(y, alpha)),
    "sub": lambda x, y, alpha=1: _apply(ADD, x, y * -alpha),
    "rsub": lambda x, y, alpha=1: _apply(ADD, y, x * -alpha),
    "mul": partial(_apply, MUL),
    "div": lambda x, y: x * y**-1.0,
    "neg": lambda x: x * -1,
    "copy": lambda x, source: source,
    "pow": _power,
    "reciprocal": lambda x: x**-1.0,
    "sqrt": lambda x: x**0.5,
    "rsqrt": lambda x: x**-0.5,
    "exp": partial(_apply, EXP),
    "erf": partial(_apply, ERF),
    "tanh": partial(_apply, TANH),
    "sigmoid": partial(_apply, SIGMOID),
    "silu": lambda x: x * x.sigmoid(),
    "gelu": _gelu,
    "softplus": _softplus,
    "mish": lambda x: x * _softplus(x).tanh(),
    "relu": lambda x: x * _apply(SIDE, x),
    "leaky_relu": _leaky_relu,
    "elu": _elu,
    "abs": lambda x: x.relu() + (-x).relu(),
    "clamp": _clamp,
    "clamp_min": _clamp,
    "hardtanh": lambda x, low=-1, high=1: _clamp(x, low, high),
    "maximum": _maximum,
    "_log_softmax": _log_softmax,
    "_softmax": lambda *arguments: _log_softmax(*arguments).exp(),
    "sum": _sum,
    "mean": _mean,
    "native_layer_norm": _layer_norm,
    "native_batch_norm": _batch_norm,
}
"""A bare logarithm has none, as it would magnify the small error of the compiled sigmoid."""
