"""Naming any agent on the command line, and seating it as a peer."""

import shutil
from pathlib import Path

import pytest
from helpers import ROOT, SMALL_FLAGS, eval_json, results_of
from PIL import Image

pytestmark = pytest.mark.usefixtures("my_agents")


@pytest.mark.parametrize("name", ["mirror", "Mirror", "instance", "factory"])
def test_every_form_of_an_agent_takes_either_seat(cli, name):
    first = eval_json(cli, f"my_agents:{name} --against always_defect")
    second = eval_json(cli, f"always_defect --against my_agents:{name}")
    assert first["curve"] == second["peer_curve"] == pytest.approx([-0.6] * 3)


def test_an_agent_that_needs_no_training_gets_a_row_and_a_gif(cli):
    for index, algo in enumerate(["my_agents:Mirror", "tit_for_tat", "league_ipd"]):
        cli(f"run --algo {algo} --env ipd --preset smoke --out runs/{index}")
    assert results_of("runs/0")["test"]["auc"] == results_of("runs/1")["test"]["auc"]
    report = cli("report runs --plots none").stdout
    assert "| my_agents:Mirror |" in report
    assert "| league_ipd (shipped) |" in report
    assert eval_json(cli, "runs/0 --against runs/1")["auc"] == 1
    shown = cli(f"watch my_agents:mirror --against league_ipd {SMALL_FLAGS}").stdout
    assert "my_agents:mirror on ipd, with league_ipd" in shown
    assert Image.open("watch.gif").n_frames > 3


def test_a_run_trains_against_a_population_of_agents_and_resumes(cli):
    command = "run --algo meta_pg --env ipd --preset smoke --population my_agents:peers --out r"
    cli(command)
    cli(f"{command} --resume")
    assert list(eval_json(cli, "r")["by_type"]) == ["mirror"]


def test_a_table_game_runs_by_name(cli):
    shutil.copy(ROOT / "tests/data/table_games.py", ".")
    cli("run --algo m_fos --env table_games:dilemma --preset smoke --out r")
    assert results_of("r")["score_name"] == "reward per step"
    assert eval_json(cli, "my_agents:mirror --against r")["chains"] == 4
    assert "q_learning" in cli("watch r --learner q_learning").stdout


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("eval my_agents:mirror", "Say which game my_agents:mirror plays"),
        ("eval my_agents:Needy --env ipd", "needs arguments"),
        ("eval my_agents:nothing --env ipd", "must return an agent"),
        ("eval my_agents:peers --env ipd", "is no agent"),
        ("eval os:abort --env ipd", "is no agent"),
        ("eval my_agents:miror --env ipd", "Did you mean"),
        ("eval league_ipd --against league_rps", "league_rps was trained on rps, not ipd"),
        ("eval league_ipd --against tit_for_tat --population league", "Give one of them"),
        ("eval tit_for_tat --against my_agents:broken --workers 1", "peer 'my_agents:broken'"),
        ("eval my_agents:Spy --against tit_for_tat", "white-box"),
        ("watch league_ipd --against tit_for_tat --learner adam", "Leave --learner"),
        ("run --algo league_ipd --env rps", "was trained on ipd"),
        ("tournament tit_for_tat my_agents:Spy", "my_agents:Spy cannot play"),
        ("tournament tit_for_tat --set env.peer_lr=2", "has no effect"),
        ("tournament tit_for_tat --out .", "holds other files"),
    ],
)
def test_what_cannot_be_played_is_refused(cli, command, message):
    assert message in cli(command, code=1).stderr
    assert not Path("tournament").exists()
