"""Plays a text agent's chains in step, so that one call takes the prompts of many."""

import copy
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from marl_nonstationary_envs.scoring.outcomes import ChainLog, Outcome
from marl_nonstationary_envs.scoring.scored_chains import Contest, Job
from marl_nonstationary_envs.text.agent import TextAgent
from marl_nonstationary_envs.text.replies import Replies


def plays_in_words(agent: Any) -> bool:
    """Whether it is a `TextAgent` that acts as one."""
    return isinstance(agent, TextAgent) and type(agent).act is TextAgent.act


def play_text_chains(contest: Contest, jobs: Sequence[Job]) -> Iterator[Outcome]:
    """Yield each job's outcome. None is played again as a check, since that would cost calls."""
    replies, size = contest.agent.new_replies(), contest.agent.chains_at_once
    for first in range(0, len(jobs), size):
        yield from _play_in_step(contest, jobs[first : first + size], replies)


@np.errstate(under="ignore")
def _play_in_step(contest: Contest, jobs: Sequence[Job], replies: Replies) -> list[Outcome]:
    started = (contest._replace(agent=copy.copy(contest.agent)).start(job) for job in jobs)
    logs = [ChainLog(seated, chain, contest.record) for seated, chain in started]
    horizon, episodes, updates, _ = contest.task.sizes
    for batch in range(updates + 1):
        for log in logs:
            log.chain.begin(episodes)
        for step in range(horizon):
            prompts = [
                x for log in logs for x in log.agent.prompts(log.chain.observations[0], step)
            ]
            choices = replies.choices(prompts)
            for place, log in enumerate(logs):
                actions = log.agent.choose(choices[place * episodes : (place + 1) * episodes])
                moved = log.chain.step([actions])
                log.agent.observe(moved.rewards[0], moved.observations[0])
        for log in logs:
            own, *others = log.chain.last_batch
            log.add(log.chain.last_batch)
            if batch < updates:
                log.agent.update(own, others)
    return [log.outcome() for log in logs]
