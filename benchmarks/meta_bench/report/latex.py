"""Writes a report as a LaTeX document with booktabs tables. Users' labels stay text in it."""

import re
import unicodedata
from collections.abc import Iterator, Sequence

from meta_bench.report.tables import Table

_PREAMBLE = r"""\documentclass{article}
% To use a table or a figure in your paper, copy it along with these four packages.
\usepackage[T1]{fontenc}
\usepackage{booktabs}
\usepackage{float}
\usepackage{graphicx}
\IfFileExists{lmodern.sty}{\usepackage{lmodern}}{}
\usepackage[margin=2cm]{geometry}
\begin{document}
\section*{Results}"""
_SHRUNK_TO_FIT = r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%"
# What one page holds: rows, letters across a table that is shrunk to fit, and letters of a caption.
_MOST_ROWS, _WIDEST, _LONGEST_CAPTION = 40, 170, 1000
_NUMBERS = re.compile(r"(?:[-\d.,M()±/ ]|to)*")
_GREEK = "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ"
_COMMANDS = {
    **{sign: f"\\{sign}" for sign in "#$%&_{}"},
    **{sign: f"{{{sign}}}" for sign in "[*"},  # At a row's start, these would belong to its \\.
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "`": r"\textasciigrave{}",
    '"': r"\textquotedbl{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "†": r"\textdagger{}",
    "±": r"$\pm$",
    "−": "$-$",
    "≤": r"$\le$",
    "≥": r"$\ge$",
}


def latex(how_to_read: str, tables: Sequence[Table], figures: Sequence[str]) -> str:
    """A document for pdflatex. `figures` are the names of PDF files beside it."""
    parts = [_PREAMBLE, escaped(how_to_read), *map(_table, tables), *map(_figure, figures)]
    return "\n\n".join([*parts, "\\end{document}\n"])


def escaped(text: str) -> str:
    """Text that pdflatex prints as it is. A character that its fonts lack becomes its code."""
    spelled = "".join(map(_character, unicodedata.normalize("NFC", " ".join(text.split()))))
    return re.sub(r"([-,'])(?=\1)", r"\1{}", spelled)  # Two of these would join into one sign.


def _character(character: str) -> str:
    if character in _COMMANDS:
        return _COMMANDS[character]
    if character in _GREEK:
        name = unicodedata.name(character).split()[-1].replace("LAMDA", "LAMBDA")
        return f"$\\{name.title() if character.isupper() else name.lower()}$"
    accented = character < "ƀ" and unicodedata.normalize("NFD", character)[0].isascii()
    printable = character <= "ÿ" or accented or character in "ŁłŒœ–—‘’“”…"
    return character if printable and character.isprintable() else f"(U+{ord(character):04X})"


def _table(table: Table) -> str:
    """The table, in as many parts as it needs to fit on pages."""
    title = f"{table.parent}: {table.title.lower()}" if table.parent else table.title
    caption = " ".join([f"{title}.", table.introduction, *table.notes])
    if not table.lines:
        return escaped(caption)
    blocks = []
    if len(caption) > _LONGEST_CAPTION:  # A paragraph can break across pages.
        blocks, caption = [escaped(caption)], f"{title}."
    columns = [x for i, x in enumerate(zip(*table.lines, strict=True)) if i not in table.details]
    for index, part in enumerate(_parts(columns)):
        blocks.append(_tabular(part, f"{title} (continued)." if index else caption))
    return "\n\n".join(blocks)


def _parts(columns: Sequence[Sequence[str]]) -> Iterator[list[tuple[str, ...]]]:
    """The columns of each part. All repeat the titles and the rows' names, and omit empty rows."""
    names, *others = columns
    groups: list[list[Sequence[str]]] = [[names]]
    for column in others:
        # One very long name must not give every column a part of its own.
        widths = (min(max(map(len, each)) + 2, _WIDEST // 3) for each in (*groups[-1], column))
        if sum(widths) > _WIDEST:
            groups.append([names])
        groups[-1].append(column)
    for group in groups:
        header, *rows = zip(*group, strict=True)
        rows = [row for row in rows if any(row[1:])]
        for start in range(0, len(rows), _MOST_ROWS):
            yield list(zip(header, *rows[start : start + _MOST_ROWS], strict=True))


def _tabular(columns: Sequence[Sequence[str]], caption: str) -> str:
    """One table, which does not float, since LaTeX's queue of floats is short."""
    numeric = [False] + [all(map(_NUMBERS.fullmatch, column[1:])) for column in columns[1:]]
    header, *rows = zip(*map(_column, columns, numeric), strict=True)
    lines = [
        r"\begin{table}[H]",
        r"\centering",
        rf"\caption{{{escaped(caption)}}}",
        r"\medskip",
        _SHRUNK_TO_FIT,
        rf"\begin{{tabular}}{{{''.join('r' if numbers else 'l' for numbers in numeric)}}}",
        r"\toprule",
        " & ".join(header) + r" \\",
        r"\midrule",
        *(" & ".join(row) + r" \\" for row in rows),
        r"\bottomrule",
        r"\end{tabular}}",
        r"\end{table}",
    ]
    return "\n".join(lines)


def _column(cells: Sequence[str], numeric: bool) -> list[str]:
    """The title and the cells. In a column of numbers, a hyphen is a minus sign."""
    values = (cell.replace("-", "−") if numeric else cell for cell in cells[1:])
    return [escaped(cells[0]), *map(escaped, values)]


def _figure(name: str) -> str:
    """A figure on a page of its own."""
    size = r"width=\linewidth,height=0.95\textheight,keepaspectratio"
    return f"\\clearpage\n\\noindent\\includegraphics[{size}]{{{name}}}"
