"""The scorecard's rows: whom each one plays, and why a game or an agent may not have it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from marl_nonstationary_envs import Evaluation, Population, Task, TextAgent, evaluate
from marl_nonstationary_envs.internal import ARENA, NEURAL, OwnCopy, own_sizes
from meta_agents import Workers, load_agent
from meta_bench.scorecard.exploiter import trained_exploiter, why_no_exploiter
from meta_bench.scorecard.scores import Score, over_chains, over_personas

LONG_RUN = 63
"""The updates in a chain of the row `long_run`."""
RIVALS = {
    "ipd": (
        "meta_mapg_league_ipd",
        "shaper_league_ipd",
        "m_fos_league_ipd",
        "league_ipd",
        "arena_ipd",
    ),
    "rps": ("meta_mapg_rps", "league_rps", "arena_rps"),
    "coin_game": ("league_coin",),
    "pricing": ("q_learners_pricing",),
}
"""Frozen, so that scorecards stay comparable when more agents are shipped."""
_PERSONAS_OF_EACH_TYPE = {"frozen": 20, "long_run": 12}
_CHAINS_WITH_AN_AGENT = 16

Scores = dict[str, Score | str]
"""By row, its score or the reason why it has none."""


class LeftOutError(Exception):
    """The game, the agent or the installed extras cannot have a row. The message says why."""


@dataclass(frozen=True)
class Examination:
    """An agent that is being scored.

    Attributes:
        task: The game, with the learners of the first four rows.
        sizes: Those of K, H and L that the user has set.
        personas: The most personas in a row, if the user has set a limit.
        folder: Where unfinished work is kept, if anywhere.
    """

    agent: Any
    task: Task
    sizes: Mapping[str, Any]
    seed: int
    personas: int | None
    one_hot: bool
    workers: Workers
    folder: Path | None
    progress: bool

    def play(self, row: str, task: Task, agent: Any = None, **options: Any) -> Evaluation:
        """Score the agent, or another one that meets it."""
        limits = [self.personas]
        if row in _PERSONAS_OF_EACH_TYPE:
            limits.append(_PERSONAS_OF_EACH_TYPE[row] * len(set(task.personas.types)))
        if not isinstance(task.population, Population) or not task.personas.agents:
            options["personas"] = min(filter(None, limits), default=None)
        return evaluate(
            self.agent if agent is None else agent,
            task,
            seed=self.seed,
            one_hot=self.one_hot and agent is None,
            workers=self.workers,
            progress=self.progress,
            resume=None if self.folder is None else self.folder / f"{row}.npz",
            **options,
        )

    def with_population(self, name: str) -> Task:
        """The task on another of the game's populations, with the sizes that belong to it."""
        if name not in self.task.game.population_names:
            raise LeftOutError(f"The game has no population {name}.")
        try:
            task = self.task.replace(population=name, **self.sizes)
            task.personas.identity()
        except (ImportError, ValueError) as error:
            raise LeftOutError(str(error)) from None
        return task

    def against(self, agents: Mapping[str, Any]) -> Task:
        """The task with these agents as the peers, at the sizes of the first rows."""
        self.check_black_box()
        sizes = {name: getattr(self.task, name) for name in own_sizes(self.task.population)}
        return self.task.replace(population=Population.of_agents(agents), **sizes)

    def check_black_box(self) -> None:
        if hasattr(self.agent, "inspect"):
            raise LeftOutError("The agent reads its peers' parameters, and agents show none.")


def _learners(exam: Examination) -> Scores:
    result = exam.play("learners", exam.task)
    seen, unseen = _seen_types(result), result.unseen_types
    return {
        "seen": over_personas(result, seen) if seen else "No type of peer is met in training.",
        "unseen": over_personas(result, unseen) if unseen else "Every type is met in training.",
    }


def _frozen(exam: Examination) -> Scores:
    if exam.task.personas.agents:
        raise LeftOutError("Some peers are agents, whose learning cannot be switched off.")
    result = exam.play("frozen", exam.task.replace(peer_speed=0.0))
    return {"frozen": over_personas(result, _seen_types(result) or result.unseen_types)}


def _long_run(exam: Examination) -> Scores:
    result = exam.play("long_run", exam.task.replace(chain_length=LONG_RUN))
    return {"long_run": over_personas(result, first_batch=(LONG_RUN + 1) // 2)}


def _neural(exam: Examination) -> Scores:
    return {"neural": over_personas(exam.play("neural", exam.with_population(NEURAL)))}


def _arena(exam: Examination) -> Scores:
    exam.check_black_box()
    return {"arena": over_personas(exam.play("arena", exam.with_population(ARENA)))}


def _rivals(exam: Examination) -> Scores:
    task = exam.task
    if task.name not in RIVALS or task.n_players != 2 or task.game_kwargs:
        raise LeftOutError("No shipped shaper plays this game.")
    against = exam.against({name: load_agent(name) for name in RIVALS[task.name]})
    result = exam.play("rivals", against, chains_per_persona=_CHAINS_WITH_AN_AGENT)
    worst = min(result.by_type, key=lambda name: result.by_type[name].auc)
    lowest = result.by_type[worst].auc / against.chain_length
    return {"rivals": over_chains(result)._replace(worst_score=lowest, worst_rival=worst)}


def _itself(exam: Examination) -> Scores:
    game = exam.task.game
    seats = [(game.observation_space(x), game.action_space(x)) for x in range(game.n_players)]
    if any(seat != seats[0] for seat in seats):
        raise LeftOutError("The game's seats differ in their observations or actions.")
    against = exam.against({"itself": OwnCopy()})
    return {
        "itself": over_chains(
            exam.play("itself", against, chains_per_persona=_CHAINS_WITH_AN_AGENT)
        )
    }


def _exploiter(exam: Examination) -> Scores:
    if isinstance(exam.agent, TextAgent):
        raise LeftOutError("Training the exploiter would take ten million replies.")
    if reason := why_no_exploiter(exam.task, exam.one_hot):
        raise LeftOutError(reason)
    against = exam.against({"agent": exam.agent})
    exploiter = trained_exploiter(against, exam.seed, exam.workers, exam.folder, exam.progress)
    result = exam.play("exploiter", against, exploiter, chains_per_persona=_CHAINS_WITH_AN_AGENT)
    return {"exploiter": over_chains(result, seat=1)}


def _seen_types(result: Evaluation) -> list[str]:
    return [label for label in result.by_type if label not in result.unseen_types]


PLAYS: dict[str, Callable[[Examination], Scores]] = {
    "seen": _learners,
    "unseen": _learners,
    "frozen": _frozen,
    "long_run": _long_run,
    "neural": _neural,
    "arena": _arena,
    "rivals": _rivals,
    "itself": _itself,
    "exploiter": _exploiter,
}
"""What gives each row, in the scorecard's order."""
