"""The game and the agents that the runs in this folder name."""

import numpy as np

from marl_nonstationary_envs import Population, TableGame

STATE, FIRST, SECOND = np.indices((1, 2, 2))
lake = TableGame(0 * STATE, [1.0 + FIRST, 1.0 + SECOND], horizon=5)


class Stubborn:
    def __init__(self, move=1):
        self.move = move

    def act(self, observations, step):
        return np.full(len(observations), self.move)


peers = Population.of_agents({"kind": Stubborn(0), "mean": Stubborn(1)})
