"""Picks the rows that `--methods` names."""

from collections.abc import Iterable, Sequence

from marl_nonstationary_envs.internal import folded, known_name
from meta_bench.report.leagues import Comparison
from meta_bench.report.rows import Condition


def only_methods(
    wanted: str, conditions: Sequence[Condition], compared: Sequence[Comparison]
) -> tuple[list[Condition], list[Comparison]]:
    """Keep the rows that go by one of the `wanted` names, which have commas between them."""
    own = [row.names for condition in conditions for row in condition.methods]
    chosen = _names_in(wanted, own + [row.names for board in compared for row in board.rows])
    kept = [
        Condition(condition.name, rows)
        for condition in conditions
        if (rows := [row for row in condition.methods if chosen & _folded(row.names)])
    ]
    if not kept:
        raise ValueError(f"--methods names none of your results. Add one, such as {own[0][0]!r}.")
    return kept, [
        board._replace(rows=[row for row in board.rows if chosen & _folded(row.names)])
        for board in compared
    ]


def _names_in(text: str, rows: Sequence[Sequence[str]]) -> set[str]:
    """The rows' names in a list. A name may hold commas, so the longest is tried first."""
    parts, names, spellings = text.split(","), [], _folded(name for row in rows for name in row)
    shortest = [min(row, key=len) for row in rows]  # An error suggests one name for each row.
    while parts:
        starts = [",".join(parts[:count]) for count in range(len(parts), 0, -1)]
        longest = next((x for x in starts if folded(x) in spellings), None)
        names.append(longest or known_name(parts[0], shortest, "method"))
        del parts[: names[-1].count(",") + 1]
    return _folded(names)


def _folded(names: Iterable[str]) -> set[str]:
    return set(map(folded, names))
