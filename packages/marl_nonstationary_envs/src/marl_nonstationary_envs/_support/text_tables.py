"""Tables as plain text, for a terminal."""

from collections.abc import Sequence

from tabulate import tabulate


def aligned(rows: Sequence[Sequence[str]], labels: int = 1) -> str:
    """A table as text. Its first `labels` columns are flush left, and the others flush right."""
    sides = ["left" if index < labels else "right" for index in range(len(rows[0]))]
    return tabulate(rows, tablefmt="plain", colalign=sides, disable_numparse=True)


def millions(steps: float) -> str:
    """A count such as 1,991M or 4.6M."""
    return f"{steps / 1e6:,.0f}M" if steps >= 1e7 else f"{steps / 1e6:.2g}M"
