"""The Coin Game's populations. Their step sizes are calibrated on the usual board."""

import random
from collections.abc import Sequence
from functools import cache, partial
from statistics import NormalDist

import numpy as np

from marl_nonstationary_envs.arena.population import Arena, own_copies, sb3_learners
from marl_nonstationary_envs.games.coin_game.board import Board
from marl_nonstationary_envs.peers.tabular import log_softmax
from marl_nonstationary_envs.populations.league import LEARNERS, draw_league
from marl_nonstationary_envs.populations.neural import NEURAL, draw_neural
from marl_nonstationary_envs.populations.population import STANDARD_SPLITS, Population

_TYPES = ("cooperating", "defecting")
STANDARD_STEP = 30.0
# The standard rule's ranges are IPD's times 30. The others are from `calibrate_league.py`.
_LEARNER_STEPS = {
    "slow_gradient": (3.0, 15.0),
    "policy_gradient": (15.0, 90.0),
    "actor_critic": (0.7, 10.0),
    "ppo": (0.007, 0.05),
    "natural_gradient": (0.05, 0.5),
    "model_based": (0.015, 0.1),
}
# From `benchmarks/calibrate_neural.py`, and frozen with the population's hash.
_NEURAL_STEPS = {
    "mlp_adam": (0.005, 0.05),
    "mlp_actor_critic": (0.02, 0.2),
    "lstm_adam": (0.01, 0.1),
    "lstm_actor_critic": (0.1, 0.5),
    "mlp_ppo": (0.001, 0.01),
    "lstm_ppo": (0.002, 0.02),
}


def _draw_tables(board: Board, kinds: Sequence[int], source: random.Random) -> np.ndarray:
    """Each logit is N(0, 0.3²), plus U(1, 3) if it is one of a script's best moves."""
    noise, tables = NormalDist(0, 0.3), []
    moves = board.best_moves(True), board.best_moves(False)
    for kind in kinds:
        logits = [
            best * (1 + 2 * source.random()) + noise.inv_cdf(source.random())
            for best in moves[kind].ravel().tolist()
        ]
        tables.append(np.reshape(logits, (board.n_states, 4)))
    # Four digits, so that the hash does not hang on how a platform rounds an exponential.
    return np.exp(log_softmax(np.array(tables))).round(4)


@cache
def population(board: Board, name: str) -> Population:
    if name == "arena":
        return Arena.of(*sb3_learners(sb3_ppo=3e-3, sb3_a2c=2.1e-3), *own_copies())
    if name == NEURAL:
        return draw_neural(board.features, len(board.moves), _NEURAL_STEPS)
    if name == "league":
        learners = {
            label: learner._replace(lrs=_LEARNER_STEPS.get(label, learner.lrs))
            for label, learner in LEARNERS.items()
        }
        return draw_league(partial(_draw_tables, board), len(_TYPES), learners)
    kinds = np.repeat(range(len(_TYPES)), len(STANDARD_SPLITS)).tolist()
    tables = _draw_tables(board, kinds, random.Random(0))
    return Population(tables, [_TYPES[kind] for kind in kinds], STANDARD_SPLITS * 2, "standard")
