"""Finds the peer that `--learner` and `--persona` mean."""

from collections.abc import Mapping
from typing import Any

from marl_nonstationary_envs import Task
from marl_nonstationary_envs.checks import known_name, whole_number
from marl_nonstationary_envs.peers.rules import PEER_RULES


def task_with_learner(
    task: Task, learner: str | None, given: Mapping[str, Any]
) -> tuple[Task, str | None]:
    """The task in which to meet this learner, and its type there if that is a league.

    A league's step sizes are calibrated, so the game's league is preferred to a bare rule, unless
    the user has `given` settings of the peers.
    """
    if learner is None:
        return task, None
    if "peer_rule" in given:
        raise ValueError("--learner and env.peer_rule both name the peer's rule. Give one of them.")
    free = not given.keys() & {"population", "peer_lr"} and task.population == "standard"
    if free and "league" in task.game.population_names:
        task = task.replace(population="league")
    if task.personas.rules is None:
        return task.replace(peer_rule=known_name(learner, PEER_RULES, "learner")), None
    return task, known_name(learner, _types(task), f"learner of the {task.split} split")


def chosen_persona(task: Task, kind: str | None, persona: str | None) -> tuple[int, str]:
    """The persona's position in the population, and a description of it.

    `persona` is a type, a number among the split's personas of type `kind`, or TYPE:NUMBER.
    """
    population, text = task.personas, (persona or "0").strip()
    label, _, number = text.rpartition(":")
    if not number.lstrip("-").isdecimal():
        label, number = text, "0"
    if label:
        label = known_name(label, _types(task), f"persona type of the {task.split} split")
        if kind not in (None, label):
            raise ValueError(f"--learner has chosen the type {kind}. Give --persona a number.")
    wanted = label or kind
    members = population.indices(task.split)
    candidates = [index for index in members if wanted in (None, population.types[index])]
    index = candidates[whole_number(int(number), "--persona", 0, len(candidates) - 1)]
    label, (rule, lr) = population.types[index], population.learner(index)
    position = sum(population.types[other] == label for other in members if other < index)
    rule = rule or (task.peer_rule if isinstance(task.peer_rule, str) else "your rule")
    step = "" if rule == "frozen" else f" at {task.peer_lr if lr is None else lr:.3g}"
    return index, f"{task.split} persona {label}:{position} ({rule}{step})"


def _types(task: Task) -> list[str]:
    population = task.personas
    return list(dict.fromkeys(population.types[i] for i in population.indices(task.split)))
