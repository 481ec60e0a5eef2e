"""Two tiny PettingZoo games, which tests bend into whatever shape they need."""

import numpy as np
from gymnasium import spaces
from pettingzoo import AECEnv, ParallelEnv


class Toy(ParallelEnv):
    """Five steps, in which each agent earns the number of its action."""

    metadata = {"name": "toy"}  # noqa: RUF012
    possible_agents = ("me", "peer")
    length, seen, played = 5, spaces.Discrete(2), spaces.Discrete(2)

    def observation_space(self, agent):
        return self.seen

    def action_space(self, agent):
        return self.played

    def reset(self, seed=None, options=None):
        self.time, self.seed, self.rng = 0, seed, np.random.default_rng(seed)
        self.start()
        self.agents = self.present()
        return self.view(self.agents)

    def step(self, actions):
        assert set(actions) == set(self.agents)
        self.time += 1
        rewards, before = self.pay(actions), self.agents
        self.agents = [] if self.time >= self.length else self.present()
        known = [x for x in self.possible_agents if x in before or x in self.agents]
        observations, infos = self.view(known)
        ended = {x: x not in self.agents for x in known}
        return observations, rewards, ended, dict.fromkeys(known, False), infos

    def view(self, agents):
        return {x: self.observe(x) for x in agents}, {x: self.info(x) for x in agents}

    def start(self):
        pass

    def present(self):
        return list(self.possible_agents)

    def observe(self, agent):
        return 0

    def info(self, agent):
        return {}

    def pay(self, actions):
        return {agent: float(action) for agent, action in actions.items()}


class Countdown(AECEnv):
    """Take 1 or 2 of 7 stones, and move again after taking 2. The last stone wins."""

    metadata = {"name": "countdown"}  # noqa: RUF012
    possible_agents = ("first", "second")

    def observation_space(self, agent):
        return spaces.Dict(
            stones=spaces.Discrete(8), seat=spaces.MultiBinary(1), action_mask=spaces.MultiBinary(2)
        )

    def action_space(self, agent):
        return spaces.Discrete(2)

    def reset(self, seed=None, options=None):
        self.agents, self.agent_selection, self.stones = [*self.possible_agents], "first", 7
        self.rewards, self._cumulative_rewards = (dict.fromkeys(self.agents, 0) for _ in range(2))
        self.terminations, self.truncations = (dict.fromkeys(self.agents, False) for _ in range(2))
        self.infos = {agent: {} for agent in self.agents}

    def observe(self, agent):
        assert agent == self.agent_selection
        mask = [1, self.stones > 1]
        return {"stones": self.stones, "seat": [agent == "second"], "action_mask": mask}

    def step(self, action):
        if self.terminations[kernel := self.agent_selection]:
            return self._was_dead_step(action)
        self.stones -= 1 + action
        assert self.stones >= 0
        (other,) = set(self.agents) - {kernel}
        over = self.stones == 0
        self.rewards, self.terminations = {kernel: over, other: -over}, {kernel: over, other: over}
        self._cumulative_rewards[kernel] = 0
        self._accumulate_rewards()
        self.agent_selection = kernel if action else other
        return None
