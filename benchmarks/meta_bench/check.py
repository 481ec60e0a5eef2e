"""Tells whether a game is worth a study, from a short trial on its training personas."""

import itertools
import math
import textwrap
import time
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from tqdm import tqdm

from marl_nonstationary_envs import Seat, Task
from marl_nonstationary_envs.internal import Contest, Outcome, aligned, random_actions
from meta_agents import Config, Trainer, Workers, configure
from meta_bench.common.machine import training_workers
from meta_bench.common.overrides import env_changes
from meta_bench.report.intervals import over_seeds
from meta_bench.sweep.plan import scoring_steps, validations_of

TRIAL_SECONDS = 25
_FEWEST_CHAINS, _MOST_CHAINS = 3, 48
_LONGEST_OUTER_STEP = 8
"""If playing its chains would take more seconds than this, an outer step is not timed."""


class _RandomPlayer:
    def take_seat(self, seat: Seat) -> None:
        self._space = seat.action_space

    def reset(self, rng: np.random.Generator) -> None:
        self._rng = rng

    def act(self, observations: np.ndarray, step: int, masks: Any = None) -> np.ndarray:
        return random_actions(self._space, len(observations), self._rng, masks)


def game_check(env: str, settings: Mapping[str, Any], seed: int) -> Iterator[str]:
    """Yield each section of the verdict as soon as it is known."""
    config = configure("meta_mapg", env, seed=seed, settings={"env": env_changes(settings)})
    task = config.task
    yield _section("How the game is read", _reading(task))
    started, outcomes = time.perf_counter(), []
    contest = Contest(_RandomPlayer(), task, seed)
    personas = np.random.default_rng(seed).permutation(task.drawn_personas).tolist()
    for number, persona in zip(range(_MOST_CHAINS), itertools.cycle(personas)):
        if number >= _FEWEST_CHAINS and time.perf_counter() - started > TRIAL_SECONDS:
            break
        outcomes.append(contest.play((persona, number)))
    speed = len(outcomes) * task.steps_per_chain / (time.perf_counter() - started)
    yield _section("Speed", _costs(config, speed))
    yield _section(
        f"Learning, in {len(outcomes)} chains beside a random agent", _learning(task, outcomes)
    )
    yield textwrap.fill(f"Verdict: {_verdict(task, outcomes)}", 100)


def _section(title: str, rows: Sequence[tuple[str, str]]) -> str:
    return f"{title}\n{textwrap.indent(aligned(rows, labels=2), '  ')}"


def _reading(task: Task) -> list[tuple[str, str]]:
    game = task.game
    seats: dict[str, list[str]] = {}
    for seat in range(task.n_players):
        spaces = f"sees {game.observation_space(seat)}, and plays {game.action_space(seat)}"
        seats.setdefault(" ".join(spaces.split()), []).append(str(seat))
    traits = {"turns": game.takes_turns, "action masks": game.masked}
    guess = ", from random play" if task.horizon_is_guess else ""
    rows = [(f"seat {', '.join(each)}", spaces[:150]) for spaces, each in seats.items()]
    rows += [
        ("moves", " and ".join(name for name, has in traits.items() if has) or "all at once"),
        ("sizes", f"K={task.episodes_per_update}, L={task.chain_length}, H={task.horizon}{guess}"),
        ("score", game.score_name),
        ("personas", f"{len(task.personas)} in the population {task.personas.name}"),
    ]
    if game.runs_users_code:
        low, high = game.probe.reward_range  # type: ignore[attr-defined]
        rows.append(("rewards", f"{low:.3g} to {high:.3g} in random play"))
    if not (task.personas.has_learners or task.personas.agents):
        rows.append(("peers", f"{task.peer_rule}, with peer_lr={task.peer_lr:g}"))
    return rows


def _costs(config: Config, speed: float) -> list[tuple[str, str]]:
    """The default run's time. An outer step is timed after one that may have had to compile."""
    task, train = config.task, config.train
    each = config.training_task.steps_per_chain / speed
    if timed := each * train.chains_per_step < _LONGEST_OUTER_STEP:
        with Workers(1) as workers:
            first, second = itertools.islice(Trainer(config).rounds(workers), 2)
        each = (second["seconds"] - first["seconds"]) / train.chains_per_step
    scored = validations_of(config) * scoring_steps(task, "val", train.validation_chains)
    scored += scoring_steps(task, "test", train.test_chains)
    count = training_workers(config)
    duration = tqdm.format_interval((config.budget * each + scored / speed) / count)
    return [
        ("play", f"{speed:,.0f} steps a second on one core, the peers' learning included"),
        (
            "default run",
            f"{'about' if timed else 'at least'} {duration} on {count} core(s), for meta_mapg",
        ),
    ]


def _changes(outcomes: Sequence[Outcome]) -> tuple[np.ndarray, np.ndarray]:
    """Each chain's scores (chains, batches, 2) of the agent and the peers, and their change."""
    scores = np.array([x.scores for x in outcomes])
    both = np.stack([scores[..., 0], scores[..., 1:].mean(axis=2)], axis=2)
    return both, both[:, -1] - both[:, 0]


def _test_error(task: Task, scores: np.ndarray) -> float:
    """The standard error of a whole test's mean score in a batch, from its chains' spread."""
    chains = scoring_steps(task, "test", 0) / task.steps_per_chain
    return float(scores[:, 1:, 0].mean(axis=1).std(ddof=1) / math.sqrt(chains))


def _learning(task: Task, outcomes: Sequence[Outcome]) -> list[tuple[str, str]]:
    scores, changes = _changes(outcomes)
    (means, margins), (first, last) = over_seeds(changes), scores.mean(axis=0)[[0, -1]]
    rows = [
        (
            name,
            f"{first[i]:z.3g} to {last[i]:z.3g}, a change of {means[i]:+z.3g} ± {margins[i]:.2g}",
        )
        for name, i in (("peers' score", 1), ("agent's score", 0))
    ]
    rows.append(
        (
            "noise",
            f"a test's score in a batch has a standard error of {_test_error(task, scores):.2g}",
        )
    )
    names = dict.fromkeys(name for x in outcomes for batch in x.measures for name in batch)
    return [*rows, ("measures", ", ".join(names)[:150] or "none: the infos hold no numbers")]


def _verdict(task: Task, outcomes: Sequence[Outcome]) -> str:
    scores, changes = _changes(outcomes)
    (effect, gain), (effect_margin, gain_margin) = over_seeds(changes)
    if not gain > gain_margin:
        return (
            "The peers do not clearly learn, so there may be nothing to shape. Try a larger "
            "env.episodes_per_update or env.chain_length, or env.peer_rule=adam."
        )
    if not abs(effect) > effect_margin:
        return (
            "The peers learn, but that does not clearly change what a random agent earns. Shaping "
            "can pay only if the peers' play matters to the agent."
        )
    if (error := _test_error(task, scores)) > abs(effect) / 4:
        return (
            f"The peers learn, but that moves the agent's score by only {abs(effect) / error:.1f} "
            "standard errors of a test. Compare methods by a report's paired differences, and "
            "raise train.test_chains."
        )
    return (
        "The game is worth a study. The peers learn, and that moves the agent's score by over four "
        "times the standard error of a test."
    )
