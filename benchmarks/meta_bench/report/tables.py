"""A report's tables, as plain cells. `markdown.py` and `latex.py` write them out."""

from collections.abc import Sequence
from typing import NamedTuple

from marl_nonstationary_envs.internal import folded, is_users_game, league_table
from meta_bench.common.summary import NOT_HELD_OUT, is_arena, learner_groups, overlap_note
from meta_bench.report import cells
from meta_bench.report.differences import paired_difference
from meta_bench.report.leagues import Comparison, league_rows
from meta_bench.report.rows import Condition

_MOST_TYPE_COLUMNS = 6
_SEEDS_AND_PERSONAS = (
    "A range in brackets is its 95% interval over seeds and personas: Student's t for each, added "
    "in quadrature. A row has none if it is one seed of a method that trains, if all its personas "
    "share a start or a training run, or if its runs did not record their personas."
)
_SEEDS = (
    "A ± is its 95% interval over seeds alone (Student's t), and says nothing of another draw of "
    "personas. One seed gets none."
)
_METHOD = (
    "AUC is the score summed over the batches that follow a peer's update, as a mean over training "
    "seeds on the test personas. {interval} Peers is the other seats' mean AUC, and the welfare is "
    "the sum over all seats. Validation is the AUC on which the agent was selected, under the "
    "settings of its training. Core-minutes are those of training and validation. Steps are those "
    "that training played or simulated."
)
_ARENA = (
    "The arena score is the mean of the types' AUCs. Under each type stand the agent's AUC and "
    "then the other seat's. A script or a shipped agent is not trained here, so even with one seed "
    "it has an interval, which is over the personas."
)
_LEADERBOARD = (
    "These are test AUCs, with 95% intervals over seeds and personas. The rows that are not marked "
    "as yours are the published ones."
)
_PAIRED = "The interval is paired, so the luck that both met in the test cancels."
_OWN_COLUMNS = ("Seeds", "Each seed", "Validation", "Policy", "Chains", "Steps", "Core-minutes")
_TOO_DETAILED = ("Each seed", "Validation", "Policy", "Chains", "Worst learner")


class Table(NamedTuple):
    """A table with its title, and the sentences that stand above and below it.

    Attributes:
        lines: The header, and then the rows.
        parent: The title of the table that it adds to, if any.
        details: The positions of the columns that a paper's table does without.
    """

    title: str
    lines: list[list[str]]
    introduction: str = ""
    notes: Sequence[str] = ()
    parent: str = ""
    details: Sequence[int] = ()


def how_to_read(conditions: Sequence[Condition]) -> str:
    """The paragraph that explains the tables' columns and intervals."""
    seeds_alone = conditions[0].methods[0].seeds_alone
    return _METHOD.format(interval=_SEEDS if seeds_alone else _SEEDS_AND_PERSONAS)


def tables_of(
    conditions: Sequence[Condition],
    compared: Sequence[Comparison] = (),
    baseline: str | None = None,
) -> list[Table]:
    """`baseline` names the method from which differences are taken, where a condition has it."""
    tables = [_overview(conditions)] if len(conditions) > 1 else []
    for condition in conditions:
        tables.append(_details(condition))
        if learner_groups(condition.first["test"]):
            lines = league_table(league_rows(condition, conditions))
            tables.append(
                Table("By learner", lines, parent=condition.name, details=_detailed(lines[0]))
            )
        if is_arena(condition.first["test"]):
            tables.append(_arena(condition))
        if len(condition.methods) > 1:
            tables.append(_differences(condition, baseline))
    for board in compared:
        title = f"Beside the {board.title}"
        notes = [*board.footnotes, *board.left_out]
        if board.rows:
            lines = league_table(board.rows)
            tables.append(Table(title, lines, _LEADERBOARD, notes, details=_detailed(lines[0])))
        else:
            tables.append(Table(title, [], notes=notes))
    return tables


def _detailed(titles: Sequence[str], start: int = 0) -> list[int]:
    """The positions of the details among columns whose titles are ours, and never a user's."""
    return [index for index, title in enumerate(titles, start) if title in _TOO_DETAILED]


def _overview(conditions: Sequence[Condition]) -> Table:
    names = dict.fromkeys(method.name for condition in conditions for method in condition.methods)
    aucs = [{m.name: cells.auc_cell(m) for m in condition.methods} for condition in conditions]
    lines = [["Condition", *names]]
    for condition, found in zip(conditions, aucs, strict=True):
        lines.append([condition.name, *(found.get(name, "") for name in names)])
    if len(names) > len(conditions):  # A long table reads better than a wide one.
        lines = [list(column) for column in zip(["Method", *names], *lines[1:], strict=True)]
    return Table("Overview", lines, notes=["The budgets are in each condition's own table."])


def _details(condition: Condition) -> Table:
    types = condition.types if 1 < len(condition.types) <= _MOST_TYPE_COLUMNS else []
    measured = [test.get("measures", {}) for method in condition.methods for test in method.tests]
    measures = [name for name in measured[0] if all(name in each for each in measured)]
    scores = ["Method", "AUC", "Peers", "Welfare", *types, *measures]
    rows = [
        [
            method.marked_name,
            cells.auc_cell(method),
            f"{method.peer_auc():z.2f}",
            f"{method.welfare:z.2f}",
            *(f"{method.mean('test', 'by_type', label, 'auc'):.2f}" for label in types),
            *(f"{method.mean('test', 'measures', name):.2f}" for name in measures),
            str(len(method.seeds)),
            ", ".join(f"{auc:.2f}" for auc in method.values("test", "auc")),
            cells.validation_cell(method),
            cells.policy_cell(method),
            cells.chains_cell(method),
            *cells.cost_cells(method),
        ]
        for method in condition.methods
    ]
    notes = [
        f"† {method.name} reads its peers' parameters at test time, and simulates "
        f"{max(test['lookahead_steps'] for test in method.tests):,} look-ahead steps per chain."
        for method in condition.methods
        if method.white_box
    ]
    lines, details = [[*scores, *_OWN_COLUMNS], *rows], _detailed(_OWN_COLUMNS, len(scores))
    return Table(condition.name, lines, _facts(condition), notes, details=details)


def _facts(condition: Condition) -> str:
    """The task's sizes, its population, and whether that was held out."""
    population, env = condition.first["population"], condition.first["config"]["env"]
    facts = [
        f"K={env['episodes_per_update']}, H={env['horizon']}, L={env['chain_length']}.",
        f"Population {population['name']}, version {population['version']}, "
        f"hash {population['hash']}.",
    ]
    if is_users_game(condition.first["env"]) and not population.keys() & {"learners", "agents"}:
        facts.append(f"The peers learn by {env['peer_rule']}, with peer_lr={env['peer_lr']:g}.")
    if libraries := population.get("libraries"):
        facts.append(f"Libraries: {', '.join(' '.join(pair) for pair in libraries.items())}.")
    overlaps = [
        f"{method.name}: {note}"
        for method in condition.methods
        if (note := overlap_note(method.overlap))
    ]
    held_out = all(method.held_out for method in condition.methods)
    if not (overlaps or held_out or "trained_on" in condition.first):
        facts.append(NOT_HELD_OUT)
    return " ".join(facts + overlaps)


def _arena(condition: Condition) -> Table:
    header = ["Method", "Arena score", "Other seat", *condition.types]
    rows = [
        [
            method.name,
            cells.auc_cell(method),
            f"{method.peer_auc():z.2f}",
            *(
                f"{method.auc_against([x]):z.2f} / {method.peer_auc(x):z.2f}"
                for x in condition.types
            ),
        ]
        for method in condition.ranked()
    ]
    return Table("By type", [header, *rows], _ARENA, parent=condition.name)


def _differences(condition: Condition, baseline: str | None) -> Table:
    ranked = condition.ranked()
    named = (row for row in ranked if folded(baseline or "") in map(folded, row.names))
    base = next(named, ranked[0])
    rows = [
        [row.marked_name, str(paired_difference(row, base))] for row in ranked if row is not base
    ]
    introduction = f"Each method's test AUC less that of {base.marked_name}. {_PAIRED}"
    return Table(
        "Differences", [["Method", "Difference"], *rows], introduction, parent=condition.name
    )
