"""Games as users would write them, which raise if they are played against their rules."""

import numpy as np
from gymnasium import spaces
from pettingzoo import ParallelEnv


class Awkward(ParallelEnv):
    """Three unlike seats, masks of both kinds, a seat that drops out, and a random end."""

    metadata = {"render_modes": ["ansi"]}  # noqa: RUF012
    possible_agents = ("picker", "steerer", "quitter")

    def __init__(self, scale=1.0, render_mode=None):
        self.scale, self.render_mode = scale, render_mode
        masked = {"observation": spaces.Discrete(3, start=5), "action_mask": spaces.MultiBinary(3)}
        seen = spaces.Dict(masked), spaces.Box(-9, 9, (2, 2)), spaces.Box(0, 9, (), np.int32)
        played = spaces.Discrete(3, start=-1), spaces.Box(10, 20, (1, 2)), spaces.Discrete(4)
        self.observation_spaces = dict(zip(self.possible_agents, seen, strict=True))
        self.action_spaces = dict(zip(self.possible_agents, played, strict=True))

    def observation_space(self, agent):
        return self.observation_spaces[agent]

    def action_space(self, agent):
        return self.action_spaces[agent]

    def reset(self, seed=None, options=None):
        self.rng, self.time, self.agents = np.random.default_rng(seed), 0, [*self.possible_agents]
        self.length = self.rng.integers(3, 6)
        return self.look()

    def look(self):
        self.banned = int(self.rng.integers(3))
        seen = {
            "picker": {"observation": 5 + self.banned, "action_mask": np.arange(3) != self.banned},
            "steerer": np.full((2, 2), self.time, np.float32),
            "quitter": np.array(self.time, np.int32),
        }
        infos = {"picker": {}, "steerer": {}, "quitter": {"action_mask": np.array([1, 1, 0, 1])}}
        return {a: seen[a] for a in self.agents}, {a: infos[a] for a in self.agents}

    def step(self, actions):
        assert self.agents
        assert set(actions) == set(self.agents)
        assert all(self.action_spaces[agent].contains(x) for agent, x in actions.items())
        assert actions["picker"] + 1 != self.banned
        assert actions.get("quitter") != 2
        self.time += 1
        earned = {
            "picker": actions["picker"] + 2,
            "steerer": 1 - float(np.abs(actions["steerer"] - 18).mean()) / 5,
            "quitter": actions.get("quitter") == 3,
        }
        rewards = {agent: self.scale * earned[agent] for agent in self.agents}
        ends = {a: self.time == (2 if a == "quitter" else self.length) for a in self.agents}
        seen, infos = self.look()
        truncated = dict.fromkeys(self.agents, False)
        self.agents = [agent for agent in self.agents if not ends[agent]]
        return seen, rewards, ends, truncated, infos

    def render(self):
        return f"time {self.time}" if self.render_mode == "ansi" else None


class Guess:
    """A batched game. Both seats see a number. One names its sign, and the other its value."""

    n_players = 2

    def observation_space(self, seat=0):
        return spaces.Box(-1, 1, (1,))

    def action_space(self, seat=0):
        return spaces.Box(-1, 1, (1,)) if seat == 0 else spaces.Discrete(2)

    def start(self, episodes, rng):
        return GuessEpisodes(episodes, rng)


class GuessEpisodes:
    def __init__(self, episodes, rng):
        self.rng, self.observations = rng, np.zeros((2, episodes, 1))

    def step(self, actions):
        number = self.observations[0, :, 0]
        rewards = [-np.abs(actions[0][:, 0] - number), actions[1] == (number > 0)]
        self.observations = np.tile(self.rng.uniform(-1, 1, (len(number), 1)), (2, 1, 1))
        return np.array(rewards)
