"""The scorecard's rows against known answers, its files, and what it leaves out."""

import json
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import SMALL, SMALL_FLAGS, report_rows

from marl_nonstationary_envs import evaluate, make_task
from meta_bench.scorecard import ROWS, exploiter, rows, scorecard

QUICK = {"workers": 1, "progress": False, **SMALL}


@pytest.fixture(autouse=True)
def short_rows(monkeypatch):
    monkeypatch.setitem(exploiter.SETTINGS, "train.chains", 480)
    monkeypatch.setattr(rows, "LONG_RUN", 5)


def test_tit_for_tat_cooperates_with_itself_in_any_number_of_seats():
    for players in (2, 3):
        score = scorecard("tit_for_tat", "ipd", only="itself", n_players=players, **QUICK).rows[
            "itself"
        ]
        assert score[:5] == (0.5, 0, 0.5, 0, 0.5 * players)


def test_the_exploiter_takes_nearly_all_from_a_cooperator_and_nothing_from_a_defector():
    kind, mean = (
        scorecard(agent, "ipd", only=["exploiter"], **QUICK).rows["exploiter"]
        for agent in (lambda seen: 0, "always_defect")
    )
    assert kind.peer_score > 1.45 > -1.4 > kind.score
    assert mean.peer_score == pytest.approx(-0.5, abs=0.05)


def test_the_leagues_rows_are_those_of_evaluate():
    card = scorecard(
        "always_defect", "ipd", only="seen,unseen,frozen,long_run", personas=36, **QUICK
    )
    options = {"population": "league", "personas": 36, **SMALL}
    result = evaluate("always_defect", "ipd", **options)
    unseen = np.mean([result.by_type[label].auc for label in result.unseen_types])
    assert card.rows["unseen"].score == pytest.approx(unseen / 2)
    assert (card.rows["seen"].chains, card.rows["unseen"].chains) == (24, 12)
    longer = evaluate("always_defect", "ipd", **options | {"chain_length": 5})
    assert card.rows["long_run"].score == pytest.approx(longer.curve[3:].mean())
    assert card.rows["long_run"].peer_score == pytest.approx(longer.peer_curve[3:].mean())
    # Half of all starting moves cooperate, and peers that learn stop doing so.
    frozen = card.rows["frozen"]
    assert frozen.score == pytest.approx(0.5, abs=frozen.margin)
    assert frozen.score > card.rows["seen"].score + 0.1
    assert frozen.welfare == pytest.approx(frozen.score + frozen.peer_score)


def test_the_rivals_give_a_mean_and_a_worst():
    score = scorecard("always_cooperate", "ipd", only="rivals", **QUICK).rows["rivals"]
    assert score.worst_rival in rows.RIVALS["ipd"]
    assert -1.5 <= score.worst_score < score.score < 0.5 < score.peer_score


class Spy:
    def act(self, seen, step):
        return np.zeros_like(seen)

    def inspect(self, peers): ...


@pytest.mark.parametrize(
    ("agent", "game", "left_out"),
    [
        (lambda seen: 0, "matching_pennies", {"neural", "arena", "rivals", "exploiter"}),
        (Spy(), "ipd", {"arena", "rivals", "itself", "exploiter"}),
    ],
)
def test_a_row_that_cannot_be_had_is_left_out_with_its_reason(agent, game, left_out):
    card = scorecard(agent, game, personas=9, **QUICK)
    assert card.left_out.keys() == left_out == set(ROWS) - card.rows.keys()
    assert all(
        reason.split(".")[0] in " ".join(str(card).split()) for reason in card.left_out.values()
    )


def test_a_missing_extra_leaves_the_arena_out(monkeypatch):
    monkeypatch.setattr("marl_nonstationary_envs.games.ipd._arena", lambda: __import__("absent"))
    assert "absent" in scorecard("tit_for_tat", "ipd", only="arena", **QUICK).left_out["arena"]


def test_a_users_game_has_the_rows_of_its_own_population():
    sizes = QUICK | {"peer_lr": 0.1, "personas": 2, "chain_length": 1}

    def first_free(seen, masks):
        return int(masks.argmax())

    card = scorecard(first_free, "classic/tictactoe-v3", only="seen,unseen,itself", **sizes)
    assert (card.unit, list(card.left_out)) == ("episode return", ["unseen"])
    assert card.rows["itself"].welfare == 0


FLAKY = """
from pathlib import Path

def mirror(seen):
    with Path("calls").open("a") as file:
        file.write(".")
    if Path("calls").stat().st_size == 3000:
        raise TimeoutError("no answer")
    return int(seen in (2, 4))
"""


def test_the_command_resumes_and_writes_every_form(cli, monkeypatch):
    Path("flaky.py").write_text(FLAKY)
    monkeypatch.delitem(sys.modules, "flaky", raising=False)
    command = f"scorecard flaky:mirror --env ipd {SMALL_FLAGS} --workers 1 --personas 36 --out card"
    command += " --only itself,seen,frozen --label =A&B_1"
    with pytest.raises(TimeoutError):
        cli(command)
    found = json.loads(cli(f"{command} --json").stdout)
    assert list(found) == ["seen", "frozen", "itself"]
    assert found["itself"]["score"] == found["itself"]["peer_score"] == 0.5
    needed = 60 * (36 + 36 + 2 * 16)  # Checks play a few chains again, and one chain failed.
    assert needed < (asked := Path("calls").stat().st_size) <= needed + 60 * 6
    fresh = scorecard(
        "tit_for_tat", "ipd", only="frozen", personas=36, **QUICK | {"episodes_per_update": 2}
    )
    assert found["frozen"]["score"] == fresh.rows["frozen"].score
    assert "0.50 (0.50 to 0.50)" in cli(command).stdout
    assert Path("calls").stat().st_size == asked
    suffixes = {path.suffix for path in Path("card").glob("scorecard.*")}
    assert suffixes == {".json", ".md", ".tex", ".csv", ".png", ".pdf"}
    assert r"=A\&B\_1 on ipd" in Path("card/scorecard.tex").read_text()
    assert report_rows("card/scorecard.csv")[0]["agent"] == "'=A&B_1"
    assert "seed=0" in cli(f"{command} --seed 1", code=1).stderr
    assert "another agent" in cli(command.replace("flaky:mirror", "tit_for_tat"), code=1).stderr


def test_published_scores_stand_only_beside_the_usual_task():
    from meta_bench.scorecard import _references

    usual = make_task("ipd", population="league", split="test")
    assert _references(usual)["seen"]["best_script"]["name"] == "late_defector"
    assert not _references(usual.replace(horizon=10))


@pytest.mark.parametrize(
    ("flags", "message"),
    [("--only sean", "Did you mean 'seen'"), ("--set env.split=val", "test personas")],
)
def test_a_bad_request_is_refused_before_anything_is_written(cli, flags, message):
    assert message in cli(f"scorecard tit_for_tat {flags}", code=1).stderr
    assert not Path("scorecards").exists()
