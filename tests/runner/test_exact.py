"""`meta-bench exact` gives the published table, and refuses what it cannot play."""

import sys
from pathlib import Path

import pytest
from helpers import report_rows

LEARNERS = """
import torch

def naive(own, other, values, lr):
    return lr * torch.autograd.grad(values(own, other)[0].sum(), own)[0]

def vandal(own, other, values, lr):
    other.detach().zero_()
    return 0 * own

def idle(own, other, values, lr):
    return 0 * own

def flat(own, other, values, lr):
    return own[..., 0]

def wild(own, other, values, lr):
    return own / 0

def short(own): ...
"""


@pytest.fixture
def exact(cli, monkeypatch):
    Path("learners.py").write_text(LEARNERS)
    monkeypatch.delitem(sys.modules, "learners", raising=False)

    def finals(arguments):
        cli(f"exact {arguments}")
        rows = report_rows("exact/exact.csv")
        return {(row["agent"], row["opponent"]): float(row["final"]) for row in rows}

    return finals


def test_naive_learners_defect_and_lolas_cooperate(exact):
    finals = exact("naive lola --pairs 128 --updates 150")
    assert finals["naive", "naive"] == pytest.approx(-1.988 + 1.5, abs=0.05)
    assert finals["lola", "lola"] == pytest.approx(-1.041 + 1.5, abs=0.08)
    assert finals["lola", "naive"] == pytest.approx(-1.357 + 1.5, abs=0.15)
    columns = ["agent", "opponent", "final", "mean", "final_se", "mean_se"]
    assert list(report_rows("exact/exact.csv")[0]) == columns
    assert Path("exact/exact.png").stat().st_size


def test_a_users_function_plays_as_the_built_in_rule_and_cannot_touch_its_opponent(exact):
    mine = "learners:naive learners:idle learners:vandal"
    finals = exact(f"naive {mine} --env matching_pennies --pairs 8 --updates 5")
    assert len(finals) == 16
    assert finals["learners:naive", "naive"] == pytest.approx(finals["naive", "naive"])
    assert finals["naive", "learners:vandal"] == finals["naive", "learners:idle"] > 0


def test_the_trained_learners_beat_a_naive_one_at_its_own_game(exact, monkeypatch):
    monkeypatch.setattr("meta_agents.exact.m_maml.OUTER_STEPS", 25)
    monkeypatch.setattr("meta_agents.exact.m_fos.GENERATIONS", 25)
    finals = exact("naive m_maml m_fos --pairs 32 --updates 8")
    for name in ("m_maml", "m_fos"):
        assert finals[name, "naive"] > finals["naive", "naive"] + 0.15


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("naive --env coin_game", "need a matrix game of two players"),
        ("naive --env group_ipd", "need a matrix game of two players"),
        ("naive --set env.discount=1", "no value at discount 1"),
        ("naive --set env.horizon=10", "env.horizon has no effect"),
        ("naive --pairs 100000000", "Lower --pairs"),
        ("naive --lr nan", "--lr"),
        ("lolla", "lola"),
        (
            "m_maml learners:flat",
            "actions − 1) = (1024, 5, 1), not shape (1024, 5)",
        ),
        ("learners:wild", "not finite"),
        ("learners:short", "a function of (own, other, values, lr)"),
    ],
)
def test_what_cannot_be_played_is_refused_with_nothing_written(cli, exact, arguments, message):
    assert message in " ".join(cli(f"exact {arguments}", code=1).output.split())
    assert not Path("exact").exists()
