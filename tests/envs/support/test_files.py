"""Stored JSON is strict."""

import json
import math
import zipfile

import pytest
from helpers import rewritten

from marl_nonstationary_envs._support.files import load_archive, save_archive, strict_json


def test_stored_json_is_strict_and_keeps_infinity():
    text = strict_json([math.inf, -math.inf, math.nan, 'a "NaN" Infinity'])
    expected = [math.inf, -math.inf, None, 'a "NaN" Infinity']
    assert json.loads(text, parse_constant=pytest.fail) == expected


@pytest.mark.parametrize("spelling", ["1e999", "Infinity"])
def test_an_archives_header_is_strict_and_either_spelling_of_infinity_loads(tmp_path, spelling):
    save_archive(path := tmp_path / "a.npz", "agent", {"cap": math.inf}, {})
    with zipfile.ZipFile(path) as archive:
        text = archive.read("header.json").decode()
    assert json.loads(text, parse_constant=pytest.fail)["cap"] == math.inf
    rewritten(path, "header.json", text.replace("1e999", spelling))
    assert load_archive(path, "agent")[0]["cap"] == math.inf
