"""Writes a report as a LaTeX document with booktabs tables. Users' labels stay text in it."""

import re
import unicodedata
from collections.abc import Sequence

from meta_bench.report.tables import Table

_PREAMBLE = r"""\documentclass{article}
% To use a table or a figure in your paper, copy it along with these three packages.
\usepackage[T1]{fontenc}
\usepackage{booktabs}
\usepackage{graphicx}
\IfFileExists{lmodern.sty}{\usepackage{lmodern}}{}
\usepackage[margin=2cm]{geometry}
\begin{document}
\section*{Results}"""
_SHRUNK_TO_FIT = r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%"
_TOO_DETAILED = ("Each seed", "Validation", "Policy", "Chains", "Worst learner")
"""Columns that a paper's table does without. `report.md` has them."""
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
    title = f"{table.parent}: {table.title.lower()}" if table.parent else table.title
    caption = escaped(" ".join([f"{title}.", table.introduction, *table.notes]))
    if not table.lines:
        return caption
    columns = [x for x in zip(*table.lines, strict=True) if x[0] not in _TOO_DETAILED]
    numeric = [False] + [all(map(_NUMBERS.fullmatch, column[1:])) for column in columns[1:]]
    header, *rows = zip(*map(_column, columns, numeric), strict=True)
    lines = [
        r"\begin{table}[!htbp]",
        r"\centering",
        rf"\caption{{{caption}}}",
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
    """Each starts a page, so that no number of floats can overflow LaTeX's queue."""
    size = r"width=\linewidth,height=0.95\textheight,keepaspectratio"
    return f"\\clearpage\n\\noindent\\includegraphics[{size}]{{{name}}}"
