"""What all plots share. They are drawn without pyplot, so no display is needed."""

import io
import math
import textwrap
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from marl_nonstationary_envs.internal import write_atomically
from meta_bench.common.fonts import add_fallback_fonts

_STYLE: dict[Any, Any] = {
    "text.parse_math": False,  # A label with dollar signs is text.
    "text.usetex": False,
    "axes.formatter.use_mathtext": False,  # Ticks would show their source, since it is not parsed.
    "pdf.fonttype": 42,  # Many publishers refuse the default, Type 3.
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.alpha": 0.25,
    "legend.frameon": False,
    "font.size": 10,
    "axes.titlesize": 10,
}


@contextmanager
def plot_style() -> Iterator[None]:
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")  # `add_fallback_fonts` says so.
        yield


@contextmanager
def panels(
    path: Path,
    count: int,
    columns: int = 3,
    size: tuple[float, float] = (4.2, 3.3),
    pdf: bool = False,
    **shared: Any,
) -> Iterator[list[Axes]]:
    """Yield `count` axes, then save their figure as a PNG, and with `pdf` as a PDF beside it."""
    columns = min(count, columns)
    rows = math.ceil(count / columns)
    with plot_style():
        width = max(size[0] * columns, 6)
        figure = Figure(figsize=(width, size[1] * rows + 0.5), layout="constrained")
        axes = list(figure.subplots(rows, columns, squeeze=False, **shared).flat)
        for unused in axes[count:]:
            unused.remove()
        yield axes[:count]
        add_fallback_fonts(figure)
        _save(figure, path, format="png", dpi=110)
        if pdf:
            figure.set_layout_engine("none")  # The panels are in place already.
            _save(figure, path.with_suffix(".pdf"), format="pdf", metadata={"CreationDate": None})


def numbered_paths(first: Path, count: int) -> list[Path]:
    """The files of `count` figures of one kind, such as plot.png, plot-2.png and plot-3.png."""
    return [first if n == 1 else first.with_stem(f"{first.stem}-{n}") for n in range(1, count + 1)]


def _save(figure: Figure, path: Path, **options: Any) -> None:
    content = io.BytesIO()
    figure.savefig(content, **options)
    write_atomically(path, content.getvalue())


def wrapped(text: str, width: int = 42, lines: int = 4) -> str:
    """The text on at most this many lines. If it is longer, it loses its middle."""
    kept, parts = width * lines // 2, textwrap.wrap(text, width)
    while len(parts) > lines:
        kept = min(kept, len(text) // 2) - 1
        parts = textwrap.wrap(f"{text[:kept]}…{text[-kept:]}", width)
    return "\n".join(parts)


def legend_below(axes: Axes, handles: Sequence[Any], labels: Sequence[str]) -> None:
    """One legend for the whole figure, which also shows labels that start with an underscore."""
    labels = [wrapped(label, 56, 2) for label in labels]
    longest = max(len(line) for label in labels for line in label.split("\n"))
    fitting = int(axes.figure.bbox.width / axes.figure.dpi * 11 // (longest + 8))
    legend = axes.figure.legend(
        handles, ["-"] * len(labels), loc="outside lower center", ncols=max(1, min(fitting, 5))
    )
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set_text(label)


def heat_map(
    axes: Axes,
    values: np.ndarray,
    rows: Sequence[str],
    columns: Sequence[str],
    limit: float = 0,
    digits: int = 1,
) -> None:
    """Draw values from −limit in red to limit in blue, with each column's highest in bold."""
    limit = limit or np.abs(values).max() or 1
    digits = digits if limit < 100 else 0
    edges = (np.arange(len(names) + 1) - 0.5 for names in (columns, rows))
    axes.pcolormesh(*edges, values, cmap="RdBu", clim=(-limit, limit))
    axes.set_ylim(len(rows) - 0.5, -0.5)
    for (row, column), value in np.ndenumerate(values):
        colour = "white" if abs(value) > 0.6 * limit else "black"
        weight = "bold" if value.round(digits) == values[:, column].max().round(digits) else None
        text = f"{value:z.{digits}f}"
        axes.text(column, row, text, ha="center", va="center", color=colour, weight=weight)
    axes.set_xticks(
        range(len(columns)), [wrapped(name, 42, 1) for name in columns], rotation=30, ha="right"
    )
    axes.set_yticks(range(len(rows)), [wrapped(name, 42, 2) for name in rows])
    axes.grid(False)
