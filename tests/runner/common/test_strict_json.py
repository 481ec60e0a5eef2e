"""Stored JSON is strict."""

import json
import math

import pytest

from marl_nonstationary_envs._support.files import strict_json


def test_stored_json_is_strict_and_keeps_infinity():
    text = strict_json([math.inf, -math.inf, math.nan, 'a "NaN" Infinity'])
    expected = [math.inf, -math.inf, None, 'a "NaN" Infinity']
    assert json.loads(text, parse_constant=pytest.fail) == expected
