"""Decodes text files as editors and spreadsheets save them."""

from pathlib import Path

import charset_normalizer

_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "cp1252", "latin_1"]


def read_text(path: Path) -> str:
    """Read UTF-8, UTF-16 or Windows-1252, and end all lines with \\n."""
    matches = charset_normalizer.from_bytes(path.read_bytes(), threshold=1, cp_isolation=_ENCODINGS)
    # The library's best guess is at times a code page, even for text that is valid UTF-8.
    match = min(matches, key=lambda x: x.encoding != "utf_8" or "\0" in str(x), default=None)
    if match is None:
        raise ValueError(f"{path} is not text in a known encoding. Save it as UTF-8.")
    text = str(match).lstrip("\ufeff").rstrip("\x1a")
    return text.replace("\r\n", "\n").replace("\r", "\n")
