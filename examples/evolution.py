"""Your own algorithm: an evolution strategy over a fixed table, for the matrix games.

It has no gradients and never learns within a chain, yet it shapes its peers, because its
fitness is the AUC of a whole chain. From the project's folder:

    meta-bench run --algo examples.evolution:Evolution --env ipd --set options.noise=1.0
"""

import copy
from collections.abc import Mapping
from functools import partial

import numpy as np

from marl_nonstationary_envs import Chain
from meta_agents import Config, Round


class TableAgent:
    def __init__(self, logits: np.ndarray) -> None:
        self.logits = logits

    def reset(self, rng: np.random.Generator) -> None:
        self.rng = rng

    def act(self, observations: np.ndarray, step: int = 0) -> np.ndarray:
        logits = self.logits[observations]
        return (logits + self.rng.gumbel(size=logits.shape)).argmax(axis=1)


def fitness(logits: np.ndarray, chain: Chain, rng: np.random.Generator) -> float:
    agent = TableAgent(logits)
    agent.reset(rng)
    scores = [chain.play(agent.act)[0].rewards.mean() for _ in range(chain.task.chain_length + 1)]
    return float(sum(scores[1:]))


def slope(logits: np.ndarray, noise: float, job: tuple[Chain, np.random.Generator]) -> np.ndarray:
    """Try a random change and its opposite against the same peer."""
    change = noise * job[1].standard_normal(logits.shape)
    gain = fitness(logits + change, *copy.deepcopy(job)) - fitness(logits - change, *job)
    return gain * change / (2 * noise**2)


class Evolution:
    def __init__(self, config: Config) -> None:
        if unknown := sorted(config.options.keys() - {"noise"}):
            raise ValueError(f"Unknown options {unknown}. The only one is options.noise.")
        self.logits = np.zeros(config.task.personas.personas.shape[1:])
        self.noise = config.options.get("noise", 1.0)

    def train(self, round: Round) -> dict[str, float]:
        slopes = list(round.map(partial(slope, self.logits, self.noise), round.chains()))
        self.logits = self.logits + 0.2 * (1 - round.progress) * np.mean(slopes, axis=0)
        # Each chain is played twice, so own up to the steps beyond the budget.
        return {"lookahead_steps": len(slopes) * round.task.steps_per_chain}

    def agent(self) -> TableAgent:
        return TableAgent(self.logits)

    def state_dict(self) -> dict[str, np.ndarray]:
        return {"logits": self.logits}

    def load_state_dict(self, state: Mapping[str, np.ndarray]) -> None:
        self.logits = state["logits"]
