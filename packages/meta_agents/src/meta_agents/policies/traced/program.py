"""One step of a network for one episode, as instructions on numbered slots.

A slot holds one number of each episode. Every instruction fills a range of slots of its own, so
the whole step's activations are at hand when its gradient is taken.
"""

from typing import NamedTuple

import numpy as np

LINEAR, COPY, ADD, MUL, TANH, SIGMOID, SIDE, POWER, EXP, LOG, ERF = range(11)
"""The kinds of instruction. `SIDE` is 1 above zero and else 0. Every kink is built from it."""


class Program(NamedTuple):
    """Two phases: an episode's first step, which has no state, and any later one.

    The values to which it refers are the module's flat parameters, and then its `constants`.

    Attributes:
        instructions: (n, 6). Each has its kind, the start and stop of the slots that it fills,
            those of the slots that a `LINEAR` reads, and its first row in `matrices` or among
            the sides.
        phases: (3,), where each phase starts among the instructions, and where the last stops.
        operands: (slots, 2), what an elementwise instruction reads to fill each slot. The
            network's inputs are the first slots.
        state: The slots from which a later step reads the state.
        outputs: (2, n_outputs), the slots in which each phase leaves the outputs.
        next_state: (2, len(state)), the same for the state.
        matrices: (rows, width), the index of each weight among the values, matrix below matrix.
        held: (2, n), the slots that hold a value throughout, and the indices of those values.
        n_sides: How many slots the `SIDE` instructions fill.
    """

    instructions: np.ndarray
    phases: np.ndarray
    operands: np.ndarray
    state: np.ndarray
    outputs: np.ndarray
    next_state: np.ndarray
    matrices: np.ndarray
    held: np.ndarray
    constants: np.ndarray
    n_sides: int
