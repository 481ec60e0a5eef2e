"""Runs two steps of a module on symbols, which gives its `Program`."""

import math
from typing import Any

import torch
from torch import Tensor
from torch.utils._pytree import tree_flatten, tree_map_only

from marl_nonstationary_envs.internal import split_flat
from meta_agents.policies.module import ModulePolicy
from meta_agents.policies.module_tensors import with_autograd, without_onednn
from meta_agents.policies.traced.program import Program
from meta_agents.policies.traced.recorder import Recorder
from meta_agents.policies.traced.symbols import Symbol, places_of


@with_autograd()
@without_onednn()
def trace(policy: ModulePolicy) -> Program:
    """The program of a float32 module, for any parameters.

    A symbol has no numbers, so a module that branches on them raises an error. So does one whose
    state changes its form from step to step, or that uses an operation with no formula.
    """
    shapes = list(policy.shapes.values())
    recorder = Recorder(size := sum(map(math.prod, shapes)))
    parts = zip(policy.shapes, split_flat(~torch.arange(size), shapes), strict=True)
    parameters: dict[str, Tensor] = {name: Symbol(recorder, places) for name, places in parts}
    module = policy.acting_module(policy.own_parameters())
    inputs = recorder.new_slots((1, 1, policy.layout.n_inputs))

    def step(state: Any) -> tuple[Tensor, Any]:
        given = Symbol(recorder, inputs.clone())
        if policy.recurrent:
            return torch.func.functional_call(module, parameters, (given, state))
        return torch.func.functional_call(module, parameters, (given,)), None

    def slots(tensors: Any) -> list[int]:
        leaves = [x for x in tree_flatten(tensors)[0] if x is not None]
        return [slot for x in leaves for slot in recorder.slots(places_of(recorder, x))]

    outputs, state = step(None)
    form, first, later = _form(state), (slots(outputs), slots(state)), len(recorder.instructions)
    state = tree_map_only(Tensor, lambda x: Symbol(recorder, recorder.new_slots(x.shape)), state)
    read = slots(state)
    outputs, state = step(state)
    if _form(state) != form:
        raise NotImplementedError("The state changes its form.")
    written = slots(state)
    # A whole episode is differentiated in one call, so a cut between two calls changes nothing.
    if recorder.detached - {*first[1], *read, *written}:
        raise NotImplementedError("The module sets its own gradient.")
    return recorder.program(later, read, [first[0], slots(outputs)], [first[1], written])


def _form(state: Any) -> tuple[Any, list[Any]]:
    """How a state is nested, and the shapes of its tensors."""
    leaves, nesting = tree_flatten(state)
    if not all(x is None or (isinstance(x, Tensor) and x.dtype == torch.float32) for x in leaves):
        raise NotImplementedError("A state must consist of float32 tensors.")
    return nesting, [None if x is None else x.shape for x in leaves]
