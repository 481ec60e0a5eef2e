"""Refuses resets that keep the peers from ever learning."""

from marl_nonstationary_envs.chain.chain import Step
from marl_nonstationary_envs.task import Task

PATIENCE = 8
"""The fewest wasted resets in a row that are refused. Checkers and ordinary loops make fewer."""


def short_episodes(task: Task) -> ValueError:
    """The error to raise if episodes keep ending before the horizon."""
    return ValueError(
        f"Episodes are being reset before their horizon of {task.horizon} steps. Peers learn from "
        "whole episodes only, so these peers never update. For shorter episodes set horizon, in "
        "place of max_episode_steps or another time limit."
    )


class StallWatch:
    """Counts the episodes cut short, and the chains given up within their first batch.

    Either count is an error once it has cost a whole batch, at `width` episodes for each reset.
    """

    def __init__(self, task: Task, width: int) -> None:
        self._task, self._limit = task, max(PATIENCE, task.episodes_per_update // width)
        self._cut_short = self._given_up = 0

    def reset(self, last: Step | None, gives_up: bool) -> None:
        """Note a reset, which may give up its chain, and the last step since the one before."""
        if last is None:
            return
        if not last.truncated:
            self._cut_short += 1
        elif last.chain_step > 0:
            self._cut_short = self._given_up = 0
        else:
            self._cut_short, self._given_up = 0, self._given_up + gives_up
        if self._cut_short >= self._limit:
            raise short_episodes(self._task)
        if self._given_up >= self._limit:
            raise ValueError(
                "Each reset with a seed or personas starts a new chain, so you never meet a peer "
                "that has learned. Seed the first reset only, and then call reset(). If you do "
                'want new peers each time, add options={"new_chain": True}.'
            )
