"""First guesses about a user's game, from a few seeded episodes of random play."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from marl_nonstationary_envs.games.digests import digest_of
from marl_nonstationary_envs.games.own.episodes import Moment, OwnEpisodes
from marl_nonstationary_envs.peers.network import random_actions

EPISODES = 6
MOST_STEPS = 200
_RELATIVE_NOISE, _ABSOLUTE_NOISE = 1e-6, 1e-14


class Probe(NamedTuple):
    """What random play showed. Better play may show more, so `OwnGame` goes on checking.

    Attributes:
        horizon: The episodes' length, or twice the longest if they differ, up to 200.
        cut_short: Whether an episode outlasted that horizon.
        reward_scale: The power of two nearest 1 / the rewards' spread.
        reward_range: The lowest and the highest reward.
        masked: Whether any seat had a mask.
        ends_early: Whether the game says who is still playing.
        fault: What was wrong with the observations after `horizon` steps, in a game with no end.
        digest: A hash of all that happened, or None if the game does not repeat itself.
    """

    horizon: int
    cut_short: bool
    reward_scale: float
    reward_range: tuple[float, float]
    masked: bool
    ends_early: bool
    fault: str | None
    digest: str | None


def probe(episodes: OwnEpisodes, action_spaces: Sequence[Any], rng: np.random.Generator) -> Probe:
    """Play these new episodes at random to their end, and then each again by itself."""
    if not episodes.alive.any():
        raise ValueError("No agent plays after reset. Fill env.agents there.")
    playing: list[np.ndarray] = []
    while len(playing) <= MOST_STEPS and episodes.alive.any():
        if episodes.fault and playing and not episodes.source.ends_early:
            break  # The game may be meant for a horizon that ends here.
        playing.append(episodes.alive)
        pairs = zip(action_spaces, episodes.masks or [None] * len(action_spaces), strict=True)
        episodes.step([random_actions(space, EPISODES, rng, mask) for space, mask in pairs])
    repeats = all(map(episodes.check_replay, (0, EPISODES - 1)))
    alive, rewards = np.array(playing), np.array([step.rewards for step in episodes.history[1:]])
    lengths, paid = alive.any(axis=1).sum(axis=0), rewards[alive | (rewards != 0)]
    horizon = min(MOST_STEPS, int(lengths.max()) * (1 if np.ptp(lengths) == 0 else 2))
    size = float(np.abs(paid).max())
    spread = paid.std() if beyond_rounding(paid.std(), size) else size
    return Probe(
        horizon,
        cut_short=bool(lengths.max() > horizon),
        # A power of two, so that it does not hang on how a platform rounds.
        reward_scale=2.0 ** -round(math.log2(spread)) if beyond_rounding(spread, 0) else 1.0,
        reward_range=(paid.min(), paid.max()),
        masked=any(step.masks is not None for step in episodes.history),
        ends_early=episodes.source.ends_early,
        fault=episodes.fault if len(playing) <= MOST_STEPS else None,
        digest=_digest(episodes.history) if repeats else None,
    )


def beyond_rounding(difference: float, size: float) -> bool:
    """Whether a difference between numbers of this size is more than their rounding explains."""
    return bool(difference > max(_RELATIVE_NOISE * size, _ABSOLUTE_NOISE))


def _digest(history: Sequence[Moment]) -> str:
    """Numbers count in single precision, so that it does not hang on how a platform rounds."""
    parts = [
        part
        for moment in history
        for part in (moment.rewards, moment.acting, *moment.observations, *(moment.masks or ()))
    ]
    with np.errstate(all="ignore"):
        return digest_of(part.astype("<f4") for part in parts if part is not None)
