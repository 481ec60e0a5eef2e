"""Tables as plain text, for a terminal."""

from collections.abc import Sequence


def aligned(rows: Sequence[Sequence[str]], labels: int = 1) -> str:
    """A table as text. Its first `labels` columns are flush left, and the others flush right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    forms = [f"{'<' if index < labels else '>'}{width}" for index, width in enumerate(widths)]
    return "\n".join("  ".join(map(format, row, forms)).rstrip() for row in rows)


def millions(steps: float) -> str:
    """A count such as 1,991M or 4.6M."""
    return f"{steps / 1e6:,.0f}M" if steps >= 1e7 else f"{steps / 1e6:.2g}M"
