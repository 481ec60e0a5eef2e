"""The arena and the RoShamBo protocol on the command line."""

import json
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import results_of
from PIL import Image

from meta_bench.roshambo import Standing, protocol_table

SMALL = "--set env.horizon=5 --set env.episodes_per_update=2 --set env.chain_length=1"


def test_eval_prints_each_type_the_other_seat_and_the_arena_score(cli):
    command = f"eval league_ipd --population arena --set env.split=val {SMALL} --workers 1"
    lines = cli(command).stdout.splitlines()
    labels = ["sb3_ppo", "sb3_a2c", "sb3_dqn", "axelrod", "itself", "arena score"]
    rows = [x.removeprefix(y).split() for y in labels for x in lines if x.startswith(y)]
    assert [len(row) for row in rows] == [4] * 5 + [3]
    assert float(rows[5][2]) == pytest.approx(np.mean([float(x[2]) for x in rows[:5]]), abs=0.01)
    assert rows[4][2] == rows[4][3]


def test_a_study_scores_scripts_and_trained_agents_in_the_arena(cli):
    Path("study.toml").write_text(
        'algos = ["uniform", "meta_pg"]\nenvs = ["rps"]\nseeds = 1\npreset = "smoke"\n'
        "[settings]\nenv = {horizon = 5, chain_length = 1}\n"
        '[evals.arena]\nenv = {population = "arena", episodes_per_update = 2}\n'
    )
    cli("sweep study.toml --workers 1")
    report = cli("report runs").stdout
    header = "| Method | Arena score | Other seat | sb3_ppo | sb3_a2c | sb3_dqn | roshambo |"
    table = report[report.index(header) :].splitlines()
    (folder,) = Path("runs/study/rps/meta_pg/seed0").rglob("arena")
    test = results_of(folder)["test"]
    (row,) = (line for line in table[:4] if line.startswith("| Meta-PG"))
    bots = test["by_type"]["roshambo"]["auc"]
    assert f"| {test['auc']:z.2f}" in row
    assert row.endswith(f"| {bots:z.2f} / {-bots:z.2f} |")
    assert "open-spiel" in report
    assert Image.open("report/arena.png").width > 500


@pytest.mark.plots_runs
def test_an_agent_that_needs_no_training_runs_there_and_no_other_does(cli):
    cli(f"run --algo always_defect --env coin_game --population arena {SMALL} --out r --workers 1")
    assert results_of("r")["test"]["chains"] == 57
    refusal = cli("run --algo meta_pg --env ipd --population arena --out no", code=1).stderr
    assert "no training personas" in refusal
    assert not Path("no").exists()


@pytest.mark.parametrize(
    ("persona", "named"),
    [
        ("axelrod:0", "(AON2)"),
        ("axelrod:grudger", "(Grudger)"),
        ("sb3_dqn", "step"),
        ("itself", "copy"),
    ],
)
def test_watch_shows_any_persona_by_name(cli, persona, named):
    assert named in cli(f"watch league_ipd --population arena --persona {persona} {SMALL}").stdout
    assert Image.open("watch.gif").n_frames > 3


@pytest.mark.parametrize(
    ("agents", "curve"),
    [
        ("axelrod:Defector --against axelrod:TitForTat --env ipd", [-0.1, -0.1]),
        ("roshambo:copybot --against roshambo:rockbot --env rps", [1, 1]),
        ("always_defect --against stable_baselines3:A2C", pytest.approx([0.5, 0.5], abs=0.6)),
    ],
)
def test_outsiders_go_by_name_in_either_seat(cli, agents, curve):
    scores = json.loads(cli(f"eval {agents} {SMALL} --json --workers 1").stdout)
    assert np.round(scores["curve"], 6).tolist() == curve


def test_a_missing_extra_is_a_short_error(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyspiel", None)
    assert "extra `arena`" in cli("roshambo uniform", code=1).stderr


def test_a_standing_follows_the_published_definitions():
    assert Standing.of(np.array([[10, 20], [-8, 2], [0, 0]])) == (4, 3, 1)


def test_the_protocol_plays_a_thousand_throws_against_every_bot(cli):
    results = json.loads(cli("roshambo roshambo:copybot --matches 2 --workers 1 --json").stdout)
    assert len(results["returns"]) == 43
    assert (results["returns"]["rockbot"], results["returns"]["rotatebot"]) == (1000, 1)
    assert results["all_bots"]["exploitability"] == -min(results["returns"].values())
    assert results["all_bots"] != results["test_bots"]
    assert "284.5" in protocol_table(results)
    assert "commons, not rps" in cli("roshambo tit_for_tat", code=1).stderr
