"""An evaluation beside the published rows, without the runner."""

import dataclasses

import pytest

from marl_nonstationary_envs import evaluate, leaderboard


def test_the_benchmark_alone_puts_an_evaluation_beside_the_published_rows():
    result = evaluate("tit_for_tat", "ipd", population="league")
    rows = {line.split("  ")[0]: line.split() for line in leaderboard(result, "TFT").splitlines()}
    assert float(rows["→ TFT"][2]) == pytest.approx(
        float(rows["tit_for_tat (script)"][2]), abs=0.02
    )
    with pytest.raises(ValueError, match="is league, but the published rows have arena"):
        leaderboard(result, arena=result)
    with pytest.raises(ValueError, match=r"leaderboard\(league_result, arena=arena_result\)"):
        leaderboard(dataclasses.replace(result, task=result.task | {"population": "arena"}))


def test_the_benchmark_alone_refuses_what_has_no_published_rows():
    with pytest.raises(ValueError, match="the population is standard"):
        leaderboard(evaluate("tit_for_tat", "ipd", horizon=2, chains_per_persona=1))
    with pytest.raises(ValueError, match="chicken has no leaderboard"):
        leaderboard("chicken")
    with pytest.raises(ValueError, match="Give steps=10_000_000 or 100_000_000"):
        leaderboard("ipd", steps=5)


def test_a_budget_has_its_own_rows():
    assert "JaxShaper" in leaderboard("ipd", steps=10**7)
    assert "JaxShaper" not in leaderboard("ipd")
