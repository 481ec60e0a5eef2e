"""Tutor's network, which reads how its peers have changed and sets the next batch's tables."""

from typing import Any, NamedTuple

import numpy as np

from marl_nonstationary_envs.internal import Shapes, split_flat

_LOGIT_LIMIT = 8.0
_LAST_COUNTED_BATCH = 8


class TutorShape(NamedTuple):
    players: int
    phases: int
    states: int
    actions: int
    hidden: int

    @property
    def tensors(self) -> Shapes:
        """The encoder, the GRU's two matrices and bias, and the head's two layers."""
        cells, n = self.states * self.actions, self.hidden
        n_inputs = 3 * self.players * cells + self.states + self.players + 2
        encoder, memory = [(n_inputs, n), (n,)], [(n, 3 * n), (n, 3 * n), (3 * n,)]
        head = [(2 * n, n), (n,), (n, self.phases * cells), (self.phases * cells,)]
        return [*encoder, *memory, *head]


INITIAL_GAINS = (1, 0, 1, 1, 0, 1, 0, 0.1, 0)


class TutorNetwork:
    """A `TableSetter` in NumPy or in torch, whichever `xp` is. All chains share the parameters.

    It keeps an estimate of every seat's table, which counts the last as one visit to each state.
    Its inputs are those estimates, their logarithms and the change in these; each state's share of
    the batch; the scores; and the batch's number. A GRU and a head turn them into the logits.
    """

    def __init__(self, shape: TutorShape, parameters: Any, chains: int = 1, xp: Any = None) -> None:
        self._shape, self._xp, self._tensors = shape, xp, split_flat(parameters, shape.tensors)
        self._memory = (xp or np).zeros((chains, shape.hidden), dtype=parameters.dtype)
        self._estimates: Any = 1 / shape.actions
        self._logs: Any = 0.0
        self._batches = 0
        self._set_logits(self._memory)

    def observe(self, moves: Any, scores: Any, peer_logits: Any = None) -> None:
        xp, n = self._xp or np, self._shape.hidden
        self._batches += 1
        visits = moves.sum(3)
        self._estimates = (moves + self._estimates) / (visits[..., None] + 1)
        logs = xp.log(self._estimates + 1e-3)
        logs, earlier = logs - logs.mean(3)[..., None], self._logs
        self._logs, ones = logs, xp.ones_like(scores[:, :1])
        parts = (
            2 * self._estimates - 2 / self._shape.actions,
            logs / 2,
            xp.tanh(logs - earlier),
            xp.log(visits[:, 0] / visits[:, 0].sum(1)[:, None] + 1e-3) / 3 + 1,
            xp.arcsinh(scores),
            ones / self._batches,
            ones * (min(self._batches, _LAST_COUNTED_BATCH) / 2 - 2),
        )
        inputs = xp.hstack([part.reshape(len(scores), -1) for part in parts])
        encoder, encoder_bias, reading, recalling, bias = self._tensors[:5]
        encoded = xp.tanh(inputs @ encoder + encoder_bias)
        read, recalled = encoded @ reading + bias, self._memory @ recalling
        gates = 0.5 + 0.5 * xp.tanh(0.5 * (read + recalled)[:, : 2 * n])
        candidate = xp.tanh(read[:, 2 * n :] + gates[:, :n] * recalled[:, 2 * n :])
        self._memory = candidate + gates[:, n:] * (self._memory - candidate)
        self._set_logits(encoded)

    def _set_logits(self, encoded: Any) -> None:
        xp, (layer, bias, head, head_bias) = self._xp or np, self._tensors[5:]
        raw = xp.tanh(xp.hstack([self._memory, encoded]) @ layer + bias) @ head + head_bias
        self.logits = (_LOGIT_LIMIT * xp.tanh(raw / _LOGIT_LIMIT)).reshape(-1, *self._shape[1:4])
