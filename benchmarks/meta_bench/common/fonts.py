"""Finds installed fonts for the letters that Matplotlib's own font lacks."""

import warnings
from functools import cache

import matplotlib
from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.text import Text


def add_fallback_fonts(figure: Figure) -> None:
    """Let every text of the figure fall back on fonts that have its letters."""
    texts = figure.findobj(Text)
    letters = {x for text in texts for x in text.get_text() if x.isprintable()}
    usual = font_manager.findfont(font_manager.FontProperties())
    if missing := frozenset(letters - _letters_in(usual)):
        families = [*matplotlib.rcParams["font.family"], *_families_with(missing)]
        for text in texts:
            text.set_fontfamily(families)


@cache
def _families_with(letters: frozenset[str]) -> list[str]:
    """The families that cover these letters. It warns of any that no font has."""
    families = []
    for font in sorted(font_manager.fontManager.ttflist, key=lambda font: font.name):
        # A last-resort font claims every letter, and draws boxes.
        is_plain = font.style == "normal" and "lastresort" not in font.name.lower().replace(" ", "")
        if letters and is_plain and (found := letters & _letters_in(font.fname)):
            families.append(font.name)
            letters -= found
    if letters:
        warnings.warn(
            f"No font has the letters {''.join(sorted(letters)):.20}, so plots show boxes. Install "
            f"one, such as Noto Sans CJK, and delete the font list in {matplotlib.get_cachedir()}.",
            stacklevel=2,
        )
    return families


def _letters_in(font_file: str) -> set[str]:
    try:
        return set(map(chr, font_manager.get_font(font_file).get_charmap()))
    except (OSError, RuntimeError):  # Matplotlib's list may name a font that has been removed.
        return set()
