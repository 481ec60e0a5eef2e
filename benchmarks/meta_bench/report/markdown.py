"""Writes a report's tables as Markdown. Users' labels stay text in it."""

import re
from collections.abc import Sequence

from meta_bench.report.tables import Table


def markdown(how_to_read: str, tables: Sequence[Table]) -> str:
    blocks = [escaped(how_to_read)]
    for table in tables:
        blocks.append(f"{'###' if table.parent else '##'} {escaped(table.title)}")
        blocks += [escaped(table.introduction), markdown_table(table.lines)]
        blocks += map(escaped, table.notes)
    return "\n\n".join(filter(None, blocks)) + "\n"


def markdown_table(lines: Sequence[Sequence[str]]) -> str:
    """The header and the rows, or nothing if there are no lines."""
    rows = [list(map(escaped, line)) for line in lines]
    if rows:
        rows.insert(1, ["---"] * len(rows[0]))
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def escaped(text: str) -> str:
    """Text that Markdown shows as it is. An underscore inside a word needs no escape."""
    return re.sub(r"[\\`*\[\]<>|$~&#]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", " ".join(text.split()))
