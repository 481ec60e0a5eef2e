"""Decodes text files as editors and spreadsheets save them."""

import codecs
from pathlib import Path

UNREADABLE = "\ufffd"
"""Stands for a byte of a legacy code page. It is harmless in a comment or a title."""


def read_text(path: Path) -> str:
    """Read UTF-8 or UTF-16, with or without a byte-order mark, and end all lines with \\n."""
    content = path.read_bytes()
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif b"\0" in content[:2]:
        encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
    else:
        encoding = "utf-8"
    text = content.decode(encoding, errors="replace").lstrip("\ufeff").rstrip("\x1a")
    return text.replace("\r\n", "\n").replace("\r", "\n")
