"""One episode of a PettingZoo environment, whether its agents move at once or take turns."""

import math
import warnings
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

from pettingzoo import AECEnv, ParallelEnv


class ParallelMatch:
    """In each step, every agent in `env.agents` moves, unless the game last said that it is done.

    Attributes:
        playing: The agents that are in the game.
        acting: Those of them whose actions the next step takes.
        truncated: The agents that the last step truncated, and did not terminate.
        observations, infos: What the last step gave, by agent.
    """

    def __init__(self, env: ParallelEnv, seed: int) -> None:
        self.env = env
        self.observations, self.infos = env.reset(seed=seed)
        self.playing = self.acting = list(env.agents)
        self._done: set[Any] = set()
        self.truncated: list[Any] = []

    def step(self, actions: Mapping[Any, Any]) -> Mapping[Any, Any]:
        """Play the acting agents' actions. Return the rewards, which any agent may get."""
        self.observations, rewards, terminated, truncated, self.infos = self.env.step(actions)
        self.truncated = _only_truncated(terminated, truncated)
        self._done = {
            agent
            for agent in self.env.agents
            if terminated.get(agent, agent in self._done) or truncated.get(agent)
        }
        self.playing = self.acting = [x for x in self.env.agents if x not in self._done]
        return rewards


class TurnMatch:
    """In each step, one agent takes its turn. It has the attributes of `ParallelMatch`.

    An agent observes when its turn comes and when its episode ends, as in PettingZoo's own loop.
    """

    def __init__(self, env: AECEnv, seed: int) -> None:
        self.env = env
        self._earned_since_turn: dict[Any, float] = defaultdict(float)
        env.reset(seed=seed)
        self._find_turn()

    def step(self, actions: Mapping[Any, Any]) -> Mapping[Any, Any]:
        """Play the acting agent's action. Return the rewards, which any agent may get."""
        self.env.step(actions[self.env.agent_selection])
        rewards = dict(self.env.rewards)
        for agent, reward in rewards.items():
            self._earned_since_turn[agent] += reward
        self._find_turn()
        return rewards

    def _find_turn(self) -> None:
        """Retire the agents that are done, until one has a move to make."""
        env = self.env
        self.observations: dict[Any, Any] = {}
        self.infos: dict[Any, Any] = {}
        self.acting: list[Any] = []
        self.truncated = _only_truncated(env.terminations, env.truncations)
        # An agent that comes up twice was not retired: the game leaves that to its caller.
        while env.agents and (agent := env.agent_selection) not in self.observations:
            self.observations[agent], reward, terminated, truncated, self.infos[agent] = env.last()
            earned = self._earned_since_turn.pop(agent, 0)
            # Some games count the last rewards again each time that they retire an agent.
            if len(self.observations) == 1 and not math.isclose(reward, earned, abs_tol=1e-4):
                warnings.warn(
                    "The game's last() reports other rewards than env.rewards, which the score "
                    "counts. Check it with pettingzoo.test.api_test.",
                    stacklevel=1,
                )
            if not (terminated or truncated):
                self.acting = [agent]
                break
            env.step(None)
        remaining = env.agents if self.acting else []
        self.playing = [x for x in remaining if not (env.terminations[x] or env.truncations[x])]


def _only_truncated(terminated: Mapping[Any, Any], truncated: Mapping[Any, Any]) -> list[Any]:
    return [agent for agent, cut in truncated.items() if cut and not terminated.get(agent)]


def start_match(env: Any, seed: int) -> ParallelMatch | TurnMatch:
    """Reset an environment of either kind."""
    return TurnMatch(env, seed) if isinstance(env, AECEnv) else ParallelMatch(env, seed)
