"""A report's Markdown tables. Users' labels stay text in them."""

import math
import re
import statistics
from collections.abc import Sequence

from meta_agents import SHIPPED_AGENTS
from meta_agents.algorithms import METHODS
from meta_bench.common.summary import NOT_HELD_OUT, is_arena, learner_groups, overlap_note
from meta_bench.report.grouping import Condition, Row

_MOST_TYPE_COLUMNS = 6
_SEEDS_AND_PERSONAS = (
    "A range in brackets is its 95% interval over **seeds and personas**: Student's t for each, "
    "added in quadrature. A row has none if it has one training seed, if all its personas share a "
    "start or a training run, or if its runs did not record their personas."
)
_SEEDS = (
    "A ± is its 95% interval over **seeds** alone (Student's t), and says nothing of another draw "
    "of personas. One seed gets none."
)
_METHOD = (
    "AUC is the mean over training seeds on the test personas. {interval} Validation is the AUC on "
    "which the agent was selected, under the settings of its training. Core-minutes are those of "
    "training and validation. Steps are those that training played or simulated.\n"
)
_ARENA = (
    "The arena score is the mean of the types' AUCs. Under each type stand the agent's AUC and "
    "then the other seat's. A script or a shipped agent is not trained here, so even with one seed "
    "it has an interval, which is over the personas.\n"
)


def markdown(conditions: Sequence[Condition]) -> str:
    seeds_alone = conditions[0].methods[0].seeds_alone
    sections = [_METHOD.format(interval=_SEEDS if seeds_alone else _SEEDS_AND_PERSONAS)]
    if len(conditions) > 1:
        sections.append(f"## Overview\n\n{_overview(conditions)}")
    for condition in conditions:
        population, env = condition.first["population"], condition.first["config"]["env"]
        facts = (
            f"K={env['episodes_per_update']}, H={env['horizon']}, L={env['chain_length']}. "
            f"Population {escaped(population['name'])}, version {population['version']}, "
            f"hash `{population['hash']}`."
        )
        if libraries := population.get("libraries"):
            versions = ", ".join(f"{name} {version}" for name, version in libraries.items())
            facts += f" Libraries: {escaped(versions)}."
        notes = {m.name: note for m in condition.methods if (note := overlap_note(m.first["test"]))}
        if notes:
            facts += "".join(f" {escaped(name)}: {note}" for name, note in notes.items())
        elif not condition.first["test"]["held_out"] and "trained_on" not in condition.first:
            facts += f" {NOT_HELD_OUT}"
        sections.append(f"## {escaped(condition.name)}\n\n{facts}\n\n{_details(condition)}")
        if groups := learner_groups(condition.first["test"]):
            league = _league(condition, groups, _arena_scores(conditions, condition.first["env"]))
            sections.append(f"### By learner\n\n{league}")
        if is_arena(condition.first["test"]):
            sections.append(f"### By type\n\n{_ARENA}\n{_arena(condition)}")
    return "\n".join(sections)


def escaped(text: str) -> str:
    """Text that Markdown shows as it is. An underscore inside a word needs no escape."""
    return re.sub(r"[\\`*\[\]<>|$~&#]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", " ".join(text.split()))


def _overview(conditions: Sequence[Condition]) -> str:
    names = list(dict.fromkeys(m.name for condition in conditions for m in condition.methods))
    rows = []
    for condition in conditions:
        aucs = {m.name: auc_cell(m) for m in condition.methods}
        rows.append([condition.name, *(aucs.get(name, "") for name in names)])
    return _table(["Condition", *names], rows) + "\nEach row's budgets are in its section below.\n"


def _details(condition: Condition) -> str:
    types = condition.types if 1 < len(condition.types) <= _MOST_TYPE_COLUMNS else []
    measures = list(condition.first["test"].get("measures", {}))
    if not all("measures" in run.results["test"] for m in condition.methods for run in m.runs):
        measures = []
    header = [
        "Method",
        "AUC",
        *types,
        *measures,
        "Seeds",
        "Each seed",
        "Validation",
    ]
    header += ["Policy", "Chains", "Steps", "Core-minutes"]
    rows = []
    for method in condition.methods:
        by_type = [method.mean("test", "by_type", label, "auc") for label in types]
        rows.append(
            [
                method.marked_name,
                auc_cell(method),
                *(f"{auc:.2f}" for auc in by_type),
                *(f"{method.mean('test', 'measures', name):.2f}" for name in measures),
                str(len(method.runs)),
                ", ".join(f"{auc:.2f}" for auc in method.values("test", "auc")),
                f"{method.mean('val', 'auc'):.2f}",
                _policy(method),
                _chains(method),
                training_steps(method),
                f"{core_minutes(method):.1f}",
            ]
        )
    notes = [
        f"\n† {escaped(method.name)} reads its peers' parameters at test time, and simulates "
        f"{method.first['test']['lookahead_steps']:,} look-ahead steps per chain.\n"
        for method in condition.methods
        if method.first["test"]["white_box"]
    ]
    return _table(header, rows) + "".join(notes)


def _arena_scores(conditions: Sequence[Condition], game: str) -> dict[str, str]:
    """Each method's arena score on this game, as a table's cell, by the method's name."""
    arenas = [c for c in conditions if c.first["env"] == game and is_arena(c.first["test"])]
    return {method.name: auc_cell(method) for arena in arenas for method in arena.methods}


def _league(condition: Condition, groups: dict[str, list[str]], arena: dict[str, str]) -> str:
    """The AUC on seen learners, on unseen ones and on the worst, best on seen ones first.

    The worst gets no interval. It is chosen for its low score, which an interval would ignore.
    """
    rows = []
    for method in condition.ranked(groups):
        worst = min(condition.types, key=lambda label: method.auc_against([label]))
        cells = [auc_cell(method, types) for types in groups.values()]
        cells += [arena.get(method.name, "")] if arena else []
        cells.append(f"{method.auc_against([worst]):z.2f}")
        cost = training_steps(method), f"{core_minutes(method):.1f}"
        rows.append([method.league_name, *cells, worst, *cost])
    titles = [f"{name.capitalize()} learners" for name in groups] + (["Arena"] if arena else [])
    return _table(["Method", *titles, "Worst AUC", "Worst learner", "Steps", "Core-minutes"], rows)


def _arena(condition: Condition) -> str:
    rows = [
        [
            method.name,
            auc_cell(method),
            f"{method.peer_auc():z.2f}",
            *(
                f"{method.auc_against([x]):z.2f} / {method.peer_auc(x):z.2f}"
                for x in condition.types
            ),
        ]
        for method in condition.ranked()
    ]
    return _table(["Method", "Arena score", "Other seat", *condition.types], rows)


def auc_cell(method: Row, types: Sequence[str] = ()) -> str:
    """The mean test AUC against these types, or against all, with its interval if it has one."""
    mean, margin = method.interval(types)
    if math.isnan(margin):
        return f"{mean:z.2f}"
    if method.seeds_alone:
        return f"{mean:z.2f} ± {margin:.2f}"
    return f"{mean:z.2f} ({mean - margin:z.2f} to {mean + margin:z.2f})"


def _policy(method: Row) -> str:
    if ":" in method.first["algo"] or method.first["algo"] in SHIPPED_AGENTS:
        return "its own"
    if not method.first["train"]["chains"]:
        return "script"
    policy = method.first["config"]["policy"]
    if (known := METHODS.get(method.first["algo"])) and known.network:
        return known.network.format(**policy)
    return (
        f"{policy['kind']} {policy['hidden']}"
        if policy["kind"] in ("lstm", "mlp")
        else policy["kind"]
    )


def _chains(method: Row) -> str:
    chains, train = method.first["train"]["chains"], method.first["config"]["train"]
    notes = [f"K ≤ {train['episodes']}"] * bool(train["episodes"])
    notes += [f"H = {train['horizon']}"] * bool(train["horizon"])
    notes += [f"L = {train['chain_length']}"] * bool(train["chain_length"])
    notes += [f"the hardest {train['hardest']:.0%} of personas"] * (train["hardest"] != 1)
    notes += [f"itself in {train['selves']:.0%} of chains"] * bool(train["selves"])
    notes += [f"peers at {train['peer_speed']:g} of their speed"] * (train["peer_speed"] != 1)
    return f"{chains:,}" + (f", with {' and '.join(notes)}" if notes and chains else "")


def training_steps(method: Row) -> str:
    """The steps that training one seed played or simulated, in millions."""
    steps = method.values("train", "env_steps") + method.values("train", "lookahead_steps")
    millions = steps.mean() / 1e6
    return f"{millions:,.0f}M" if millions >= 10 else f"{millions:.2g}M"


def core_minutes(method: Row) -> float:
    """What training and validating one seed cost."""
    return statistics.fmean(run.core_seconds for run in method.runs) / 60


def _table(header: list[str], rows: list[list[str]]) -> str:
    lines = [
        list(map(escaped, header)),
        ["---"] * len(header),
        *(map(escaped, row) for row in rows),
    ]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)
