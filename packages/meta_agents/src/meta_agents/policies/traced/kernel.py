"""Compiled float32 loops that run a `Program` forwards and backwards.

The episodes lie side by side in the last axis, which is padded to whole vectors (K+). Only the
states are kept: the backward pass runs each step again, and so works within the cache.

These loops check no shapes. Only `ProgramPass` calls them, on arrays that it has made itself.
"""

import math
from typing import NamedTuple

import numpy as np

from marl_nonstationary_envs.kernels.compiling import compiled, helper, index, inlined
from meta_agents.kernels import matmul as modes
from meta_agents.kernels.matmul import matmul
from meta_agents.kernels.moves import choose
from meta_agents.kernels.vectors import SIMD, add_to, load, sigmoid, store, tanh
from meta_agents.policies.traced.program import (
    ADD,
    COPY,
    EXP,
    LINEAR,
    LOG,
    MUL,
    POWER,
    SIDE,
    SIGMOID,
    TANH,
    Program,
)


class Tape(NamedTuple):
    """The numbers of one pass.

    Attributes:
        matrices: The weights, laid out as `Program.matrices`.
        slots: (slots, K+), the current step's.
        inputs: (H, n_inputs, K+).
        states: (H + 1, size, K+), the state before step t.
        sides: (H, n_sides, K+), the results of the `SIDE` instructions.
        outputs: (H, n_outputs, K+).
    """

    matrices: np.ndarray
    slots: np.ndarray
    inputs: np.ndarray
    states: np.ndarray
    sides: np.ndarray
    outputs: np.ndarray


class Adjoints(NamedTuple):
    """The gradient by the parts of a `Tape`. All but `outputs` start as zeros.

    Attributes:
        slots: (slots, K+). Those that hold a value gather its gradient over all steps.
        state: (size, K+), by the state after the current step.
        transposed: (K+, width), a buffer for what a `LINEAR` has read.
    """

    matrices: np.ndarray
    slots: np.ndarray
    state: np.ndarray
    outputs: np.ndarray
    transposed: np.ndarray


@compiled
def forward(program: Program, tape: Tape, start: int, stop: int, keeps_sides: bool) -> None:
    """Run these steps. With `keeps_sides`, each kink stays on the side that the tape gives it."""
    for t in range(start, stop):
        _advance(program, tape, t, keeps_sides)


@helper
def _advance(program: Program, tape: Tape, t: int, keeps_sides: bool) -> None:
    _fill_slots(program, tape, t, keeps_sides)
    for row, slot in enumerate(program.outputs[min(t, 1)]):
        _copy(tape.slots, slot, tape.outputs[t], row)
    for row, slot in enumerate(program.next_state[min(t, 1)]):
        _copy(tape.slots, slot, tape.states[t + 1], row)


@helper
def _fill_slots(program: Program, tape: Tape, t: int, keeps_sides: bool) -> None:
    x, operands, sides, lanes = tape.slots, program.operands, tape.sides[t], tape.slots.shape[1]
    for slot in range(tape.inputs.shape[1]):
        _copy(tape.inputs[t], slot, x, slot)
    for row, slot in enumerate(program.state):
        _copy(tape.states[t], row, x, slot)
    for line in range(program.phases[min(t, 1)], program.phases[min(t, 1) + 1]):
        kind, start, stop, first, last, row = program.instructions[line]
        if kind == LINEAR:
            weights = tape.matrices[row:]
            matmul(weights, x[first:], x[start:], stop - start, last - first, lanes, modes.SET)
            continue
        for slot in range(start, stop):
            a, b = operands[index(slot), 0], operands[index(slot), 1]
            if kind == ADD:
                for k in range(0, lanes, SIMD):
                    store(x, (slot, k), load(x, (a, k)) + load(x, (b, k)))
            elif kind == MUL:
                for k in range(0, lanes, SIMD):
                    store(x, (slot, k), load(x, (a, k)) * load(x, (b, k)))
            elif kind == SIGMOID:
                for k in range(0, lanes, SIMD):
                    store(x, (slot, k), sigmoid(load(x, (a, k))))
            elif kind == TANH:
                for k in range(0, lanes, SIMD):
                    store(x, (slot, k), tanh(load(x, (a, k))))
            elif kind == COPY:
                _copy(x, a, x, slot)
            elif kind == SIDE:
                side = index(row + slot - start)
                for k in range(lanes):
                    if not keeps_sides:
                        sides[side, k] = x[index(a), k] > 0
                    x[index(slot), k] = sides[side, k]
            else:
                for k in range(lanes):
                    x[slot, k] = _value(kind, x[a, k], x[b, k])


@compiled
def backward(program: Program, tape: Tape, adjoints: Adjoints) -> None:
    """Add the gradient of Σ adjoints.outputs · outputs to the adjoints of the values."""
    d, lanes = adjoints.slots, adjoints.slots.shape[1]
    for t in range(len(tape.outputs) - 1, -1, -1):
        _fill_slots(program, tape, t, np.bool_(True))
        phase = min(t, 1)
        for row, slot in enumerate(program.outputs[phase]):
            _add(adjoints.outputs[t], row, d, slot)
        for row, slot in enumerate(program.next_state[phase]):
            _add(adjoints.state, row, d, slot)
        for line in range(program.phases[phase + 1] - 1, program.phases[phase] - 1, -1):
            _pull_back(program, tape, adjoints, line)
        for row, slot in enumerate(program.state):
            _copy(d, slot, adjoints.state, row)
            for k in range(lanes):
                d[index(slot), k] = 0


@helper
def _pull_back(program: Program, tape: Tape, adjoints: Adjoints, line: int) -> None:
    """Move the adjoints of an instruction's slots to what it has read."""
    kind, start, stop, first, last, row = program.instructions[line]
    x, d, operands, lanes = tape.slots, adjoints.slots, program.operands, tape.slots.shape[1]
    if kind == LINEAR:
        rows, inner, transposed = stop - start, last - first, adjoints.transposed
        if last > tape.inputs.shape[1]:  # Nothing needs the gradient by the inputs.
            weights = tape.matrices[row:]
            matmul(weights, d[start:], d[first:], inner, rows, lanes, modes.ADD_TRANSPOSED)
        for k in range(lanes):
            for column in range(inner):
                transposed[k, column] = x[index(first + column), k]
        columns = -(-inner // SIMD) * SIMD
        matmul(d[start:], transposed, adjoints.matrices[row:], rows, lanes, columns, modes.ADD)
    elif kind != SIDE:
        for slot in range(start, stop):
            a, b = operands[index(slot), 0], operands[index(slot), 1]
            if kind == ADD:
                _add(d, slot, d, a)
                _add(d, slot, d, b)
            elif kind == MUL:
                for k in range(0, lanes, SIMD):
                    add_to(d, (a, k), load(d, (slot, k)) * load(x, (b, k)))
                    add_to(d, (b, k), load(d, (slot, k)) * load(x, (a, k)))
            elif kind == SIGMOID:
                for k in range(0, lanes, SIMD):
                    y = load(x, (slot, k))
                    add_to(d, (a, k), load(d, (slot, k)) * y * (1.0 - y))
            elif kind == TANH:
                for k in range(0, lanes, SIMD):
                    y = load(x, (slot, k))
                    add_to(d, (a, k), load(d, (slot, k)) * (1.0 - y * y))
            elif kind == COPY:
                _add(d, slot, d, a)
            else:
                for k in range(lanes):
                    d[a, k] += d[slot, k] * _slope(kind, x[a, k], x[b, k], x[slot, k])
    used = d[start:stop]
    for slot in range(len(used)):
        for k in range(lanes):
            used[slot, k] = 0


@inlined
def _value(kind: int, a: float, b: float) -> float:
    if kind == POWER:
        return a**b
    if kind == EXP:
        return math.exp(a)
    return math.log(a) if kind == LOG else math.erf(a)


@inlined
def _slope(kind: int, a: float, b: float, value: float) -> float:
    """The derivative of `_value` by a."""
    if kind == POWER:
        return b * a ** (b - 1)
    if kind == EXP:
        return value
    return 1 / a if kind == LOG else 2 / math.sqrt(math.pi) * math.exp(-a * a)


@inlined
def _copy(source: np.ndarray, row: int, target: np.ndarray, target_row: int) -> None:
    for k in range(0, source.shape[1], SIMD):
        store(target, (target_row, k), load(source, (row, k)))


@inlined
def _add(source: np.ndarray, row: int, target: np.ndarray, target_row: int) -> None:
    for k in range(0, source.shape[1], SIMD):
        add_to(target, (target_row, k), load(source, (row, k)))


class ProgramPlay(NamedTuple):
    """A new pass, with `noise` (H, actions, K), and `seen` (H, K) to fill."""

    program: Program
    tape: Tape
    noise: np.ndarray
    seen: np.ndarray


@helper
def program_move(play: ProgramPlay, t: int, seen: np.ndarray, actions: np.ndarray) -> None:
    """Act by the largest of output + noise. The padding repeats the last episode."""
    tape = play.tape
    for k in range(len(seen)):
        play.seen[t, k] = seen[k]
    for k in range(tape.inputs.shape[2]):
        tape.inputs[t, seen[min(k, len(seen) - 1)], k] = 1
    _advance(play.program, tape, t, np.bool_(False))
    choose(tape.outputs[t], play.noise[t], actions)
