"""Finds the peer that `--learner` and `--persona` mean."""

from collections.abc import Mapping
from typing import Any

from marl_nonstationary_envs import Task
from marl_nonstationary_envs.internal import PEER_RULES, Arena, known_name, whole_number


def task_with_learner(
    task: Task, learner: str | None, given: Mapping[str, Any]
) -> tuple[Task, str | None]:
    """The task in which to meet this learner, and in a league the learner's type or rule.

    A league's step sizes are calibrated, so the game's league is preferred to a bare rule, unless
    the user has `given` settings of the peers.
    """
    if learner is None:
        return task, None
    if task.personas.agents and not task.personas.has_learners:
        raise ValueError("These peers are agents, which have no rule. Choose one with --persona.")
    if "peer_rule" in given:
        raise ValueError("--learner and env.peer_rule both name the peer's rule. Give one of them.")
    free = not given.keys() & {"population", "peer_lr"} and task.population == "standard"
    if free and "league" in task.game.population_names:
        task = task.replace(population="league")
    if task.personas.rules is None:
        return task.replace(peer_rule=known_name(learner, PEER_RULES, "learner")), None
    names = [*_types(task), *(_rule(task, i) for i in task.personas.indices(task.split))]
    return task, known_name(learner, names, f"learner of the {task.split} split")


def chosen_persona(task: Task, kind: str | None, persona: str | None) -> tuple[int, str]:
    """The persona's position in the population, and a description of it.

    `persona` is a type, a number among the split's personas of the learner `kind`, or TYPE:NUMBER.
    In the arena it may be TYPE:NAME too.
    """
    population, text = task.personas, (persona or "0").strip()
    label, _, number = text.rpartition(":")
    if label and isinstance(population, Arena) and not number.lstrip("-").isdecimal():
        number = str(_position_of_name(task, population, _known_type(task, label), number))
    elif not number.lstrip("-").isdecimal():
        label, number = text, "0"
    if label:
        label = _known_type(task, label)
    members = population.indices(task.split)
    candidates = [index for index in members if label in ("", population.types[index])]
    if kind in _types(task):
        candidates = [index for index in candidates if population.types[index] == kind]
    elif kind is not None:
        candidates = [index for index in candidates if _rule(task, index) == kind]
    if not candidates:
        raise ValueError(
            f"No persona of type {label} is a {kind} learner. Give --persona a number."
        )
    index = candidates[whole_number(int(number), "--persona", 0, len(candidates) - 1)]
    label, rule, lr = population.types[index], _rule(task, index), population.learner(index)[1]
    position = sum(population.types[other] == label for other in members if other < index)
    step = "" if rule == "frozen" else f" at {task.peer_lr if lr is None else lr:.3g}"
    learns = "" if population.is_agent(index) else f" ({rule}{step})"
    if isinstance(population, Arena):
        learns = f" ({population.members[index].name})"
    return index, f"{task.split} persona {label}:{position}{learns}"


def _known_type(task: Task, label: str) -> str:
    return known_name(label, _types(task), f"persona type of the {task.split} split")


def _position_of_name(task: Task, arena: Arena, label: str, name: str) -> int:
    """A strategy's or a bot's position among the split's personas of its type."""
    names = [x.name for x in arena.members if (x.type, x.split) == (label, task.split)]
    return names.index(known_name(name, names, f"{label} persona of the {task.split} split"))


def _rule(task: Task, index: int) -> str:
    """The name of a persona's rule. An agent has none, and goes by its type."""
    if task.personas.is_agent(index):
        return task.personas.types[index]
    rule = task.personas.learner(index)[0] or task.peer_rule
    return rule if isinstance(rule, str) else "your rule"


def _types(task: Task) -> list[str]:
    population = task.personas
    return list(dict.fromkeys(population.types[i] for i in population.indices(task.split)))
