"""JSON that any reader takes. Python's own has the extra words Infinity and NaN."""

import json
import re
from typing import Any

_STRING_OR_WORD = re.compile(r'"(?:[^"\\]|\\.)*"|Infinity|NaN')
_SPELLINGS = {"Infinity": "1e999", "NaN": "null"}


def strict_json(value: Any) -> str:
    """`json.dumps`, with null for NaN, and for infinity a number that is read back as it."""
    return _STRING_OR_WORD.sub(lambda found: _SPELLINGS.get(found[0], found[0]), json.dumps(value))
