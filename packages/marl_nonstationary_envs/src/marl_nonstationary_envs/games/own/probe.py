"""First guesses about a user's game, from a few seeded episodes of random play."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from marl_nonstationary_envs._support.fingerprints import digest_of
from marl_nonstationary_envs._support.global_generators import globals_used_by
from marl_nonstationary_envs.games.own.batched_game import BatchedGame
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
        digest: A hash of all that happened.
    """

    horizon: int
    cut_short: bool
    reward_scale: float
    reward_range: tuple[float, float]
    masked: bool
    ends_early: bool
    fault: str | None
    digest: str


def probe(game: Any) -> Probe:
    """Play an `OwnGame` at random, and then its first and last episodes again by themselves.

    If that play uses global generators, the game's episodes get their own from then on.
    """
    played: list[OwnEpisodes] = []
    if used := globals_used_by(lambda: played.append(_random_play(game))):
        played.pop().close()
        game.rules.used_globals = list(dict.fromkeys([*game.rules.used_globals, *used]))
        played.append(_random_play(game))
    (episodes,) = played
    for episode in (0, EPISODES - 1):
        episodes.check_replay(episode)
    alive = np.array([step.alive for step in episodes.history[:-1]])
    rewards = np.array([step.rewards for step in episodes.history[1:]])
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
        fault=episodes.fault if len(alive) <= MOST_STEPS else None,
        digest=_digest(episodes.history),
    )


def _random_play(game: Any) -> OwnEpisodes:
    """Seeded episodes, played to their end or to one step beyond the longest default horizon."""
    rng, other_rng = np.random.default_rng(0), np.random.default_rng(1)
    episodes = game.start(EPISODES, rng)
    if not episodes.alive.any():
        raise ValueError("No agent plays after reset. Fill env.agents there.")
    # Batches are played side by side too, and a replay then shows any state that they share.
    other = game.start(EPISODES, other_rng) if isinstance(game.rules, BatchedGame) else None
    for time in range(MOST_STEPS + 1):
        # A game with no end and a faulty observation may be meant for a horizon that ends here.
        if not episodes.alive.any() or (time and episodes.fault and not episodes.source.ends_early):
            break
        _step_at_random(episodes, game.action_spaces, rng)
        if other is not None and other.alive.any() and not other.fault:
            _step_at_random(other, game.action_spaces, other_rng)
    return episodes


def _step_at_random(
    episodes: OwnEpisodes, action_spaces: Sequence[Any], rng: np.random.Generator
) -> None:
    pairs = zip(action_spaces, episodes.masks or [None] * len(action_spaces), strict=True)
    episodes.step([random_actions(space, EPISODES, rng, mask) for space, mask in pairs])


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
