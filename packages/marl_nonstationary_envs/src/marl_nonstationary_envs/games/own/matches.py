"""One episode of a PettingZoo environment, whether its agents move at once or take turns."""

import math
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

from pettingzoo import AECEnv, ParallelEnv

from marl_nonstationary_envs.games.own.returned import (
    by_agent,
    checked_infos,
    checked_rewards,
    one_reward,
)


class ParallelMatch:
    """In each step, every agent in `env.agents` moves, unless the game last said that it is done.

    Attributes:
        playing: The agents that are in the game.
        acting: Those of them whose actions the next step takes.
        truncated: The agents that the last step truncated, and did not terminate.
        observations, infos: What the last step gave, by agent. Only infos with masks are kept.
        all_infos: The last step's infos, as the game gave them.
    """

    def __init__(self, env: ParallelEnv, seed: int) -> None:
        self.env = env
        opening = env.reset(seed=seed)
        if not (isinstance(opening, tuple | list) and len(opening) == 2):
            raise ValueError("The game's reset must return its observations and its infos.")
        self._agents = set(env.possible_agents)
        self._done: set[Any] = set()
        self.truncated: list[Any] = []
        self._look(*opening)

    def step(self, actions: Mapping[Any, Any]) -> dict[Any, float]:
        """Play the acting agents' actions. Return the rewards, which any agent may get."""
        observations, rewards, terminated, truncated, infos = self.env.step(actions)
        rewards = checked_rewards(rewards, self._agents, self.acting)
        terminated = by_agent(terminated, "terminations", self._agents, self.acting)
        truncated = by_agent(truncated, "truncations", self._agents, self.acting)
        self.truncated = _only_truncated(terminated, truncated)
        self._done = {
            agent
            for agent in self.env.agents
            if terminated.get(agent, agent in self._done) or truncated.get(agent)
        }
        self._look(observations, infos)
        return rewards

    def _look(self, observations: Any, infos: Any) -> None:
        self.playing = self.acting = [x for x in self.env.agents if x not in self._done]
        self.observations = by_agent(
            observations, "observations", self._agents, self.acting, sparse=False
        )
        self.infos, self.all_infos = checked_infos(infos, self._agents, self.acting), infos


class TurnMatch:
    """In each step, one agent takes its turn. It has the attributes of `ParallelMatch`.

    An agent observes when its turn comes and when its episode ends, as in PettingZoo's own loop.
    """

    def __init__(self, env: AECEnv, seed: int) -> None:
        self.env = env
        self._earned_since_turn: dict[Any, float] = defaultdict(float)
        env.reset(seed=seed)
        self._agents = set(env.possible_agents)
        self._find_turn({})

    def step(self, actions: Mapping[Any, Any]) -> dict[Any, float]:
        """Play the acting agent's action. Return the rewards, which any agent may get."""
        self.env.step(actions[self.env.agent_selection])
        rewards = checked_rewards(self.env.rewards, self._agents, self.acting)
        for agent, reward in rewards.items():
            self._earned_since_turn[agent] += reward
        self._find_turn(rewards)
        return rewards

    def _find_turn(self, rewards: dict[Any, float]) -> None:
        """Retire the agents that are done, until one has a move to make."""
        env = self.env
        self.observations: dict[Any, Any] = {}
        self.infos: dict[Any, Any] = {}
        self.all_infos = self.infos
        self.acting: list[Any] = []
        self.truncated = _only_truncated(env.terminations, env.truncations)
        while env.agents:
            agent = env.agent_selection
            if agent in self.observations and (env.terminations[agent] or env.truncations[agent]):
                break  # It was not retired: the game leaves that to its caller.
            # Some games count the last rewards again each time that they retire an agent.
            may_recount = self.observations and rewards.get(agent)
            self.observations[agent], reward, terminated, truncated, self.infos[agent] = env.last()
            earned = self._earned_since_turn.pop(agent, 0)
            if not may_recount:
                _check_agreement(one_reward(reward), earned)
            if not (terminated or truncated):
                self.acting = [agent]
                break
            env.step(None)
        remaining = env.agents if self.acting else []
        self.playing = [x for x in remaining if not (env.terminations[x] or env.truncations[x])]


def _check_agreement(reported: float, earned: float) -> None:
    if math.isfinite(earned) and not math.isclose(reported, earned, rel_tol=1e-5, abs_tol=1e-4):
        raise ValueError(
            f"The game's last() reports a reward of {reported:g}, but its env.rewards since that "
            f"agent's turn sum to {earned:g}. Make them agree: see pettingzoo.test.api_test."
        )


def _only_truncated(terminated: Mapping[Any, Any], truncated: Mapping[Any, Any]) -> list[Any]:
    return [agent for agent, cut in truncated.items() if cut and not terminated.get(agent)]


def start_match(env: Any, seed: int) -> ParallelMatch | TurnMatch:
    """Reset an environment of either kind."""
    return TurnMatch(env, seed) if isinstance(env, AECEnv) else ParallelMatch(env, seed)
