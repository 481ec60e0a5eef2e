"""Argument checks whose errors name the cause and the fix."""

import difflib
import math
import re
from collections.abc import Iterable
from numbers import Integral, Real


def known_name(name: object, options: Iterable[str], what: str) -> str:
    """Return the option that `name` spells, ignoring letter case and `-` against `_`."""
    spellings = {folded(option): option for option in options}
    if isinstance(name, str) and folded(name) in spellings:
        return spellings[folded(name)]
    wanted = folded(str(name))
    close = [key for key in spellings if key.endswith("." + wanted.rpartition(".")[2])]
    close = close or difflib.get_close_matches(wanted, spellings, n=1)
    hint = f" Did you mean {spellings[close[0]]!r}?" if close else ""
    if not close or len(spellings) <= 10:
        choices = list(spellings.values())
        if len(choices) > 20:
            choices = list(dict.fromkeys(re.sub(r"\..*", ".*", choice) for choice in choices))
        listed = [*choices[:20], "..."] if len(choices) > 20 else choices
        hint += f" Choose from: {', '.join(listed)}."
    raise ValueError(f"Unknown {what} {shown(name)}.{hint}")


def whole_number(value: object, what: str, low: int, high: int | None = None) -> int:
    """Return `value` as an int, if it is a whole number in [low, high]."""
    if isinstance(value, Integral) and not isinstance(value, bool):
        number = int(value)
        if number >= low and (high is None or number <= high):
            return number
    span = f"of at least {low}" if high is None else f"from {low} to {high:,}"
    raise ValueError(f"{what} must be a whole number {span}, not {shown(value)}.")


def real_number(value: object, what: str, low: float, high: float | None = None) -> float:
    """Return `value` as a float, if it is a finite number in [low, high]."""
    if isinstance(value, Real) and not isinstance(value, bool):
        number = math.inf if isinstance(value, int) and abs(value) > 1e308 else float(value)
        if math.isfinite(number) and number >= low and (high is None or number <= high):
            return number
    span = f"of at least {low:g}" if high is None else f"from {low:g} to {high:g}"
    raise ValueError(f"{what} must be a finite number {span}, not {shown(value)}.")


def shown(value: object) -> str:
    """A user's value for an error message: its `repr` on one line, cut short if it is long."""
    text = " ".join(repr(value).splitlines())
    return text if len(text) <= 80 else f"{text[:60]}...{text[-15:]}"


def folded(name: str) -> str:
    """A name without the differences in spelling that `known_name` ignores."""
    return name.strip().lower().replace("-", "_").replace(" ", "_")
