"""Naming any agent on the command line, seating it as a peer, and tournaments."""

import csv
import json
import shutil
import signal
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT, results_of, start_command, wait_until
from PIL import Image

SMALL = "--set env.horizon=10 --set env.episodes_per_update=2 --set env.chain_length=2"
MODULE = """
from marl_nonstationary_envs import Population

def mirror(seen):
    return int(seen in (2, 4))

class Mirror:
    def act(self, seen, step):
        return (seen == 2) | (seen == 4)

instance = Mirror()
def factory():
    return Mirror()

class Needy(Mirror):
    def __init__(self, size): ...

class Spy(Mirror):
    def inspect(self, peers): ...

def broken(seen):
    return 7

def nothing(): ...
peers = Population.of_agents({"mirror": mirror})
"""


@pytest.fixture(autouse=True)
def _users_agents(tmp_path):
    (tmp_path / "my_agents.py").write_text(MODULE)
    yield
    sys.modules.pop("my_agents", None)


def scores(cli, command):
    return json.loads(cli(f"eval {command} {SMALL} --json --workers 1").stdout)


def cells(folder="tournament"):
    rows = csv.DictReader(Path(folder, "tournament.csv").read_text().splitlines())
    return {(x.pop("agent"), x.pop("opponent")): {k: float(x[k]) for k in x} for x in rows}


@pytest.mark.parametrize("name", ["mirror", "Mirror", "instance", "factory"])
def test_every_form_of_an_agent_takes_either_seat(cli, name):
    first = scores(cli, f"my_agents:{name} --against always_defect")
    second = scores(cli, f"always_defect --against my_agents:{name}")
    assert first["curve"] == second["peer_curve"] == pytest.approx([-0.6] * 3)


def test_an_agent_that_needs_no_training_gets_a_row_and_a_gif(cli):
    for index, algo in enumerate(["my_agents:Mirror", "tit_for_tat", "league_ipd"]):
        cli(f"run --algo {algo} --env ipd --preset smoke --out runs/{index}")
    assert results_of("runs/0")["test"]["auc"] == results_of("runs/1")["test"]["auc"]
    report = cli("report runs --plots none").stdout
    assert "| my_agents:Mirror |" in report
    assert "| league_ipd (shipped) |" in report
    assert scores(cli, "runs/0 --against runs/1")["auc"] == 1
    shown = cli(f"watch my_agents:mirror --against league_ipd {SMALL}").stdout
    assert "my_agents:mirror on ipd, with league_ipd" in shown
    assert Image.open("watch.gif").n_frames > 3


def test_a_run_trains_against_a_population_of_agents_and_resumes(cli):
    command = "run --algo meta_pg --env ipd --preset smoke --population my_agents:peers --out r"
    cli(command)
    cli(f"{command} --resume")
    assert list(scores(cli, "r")["by_type"]) == ["mirror"]


def test_a_table_game_runs_by_name(cli):
    shutil.copy(ROOT / "tests/data/table_games.py", ".")
    cli("run --algo m_fos --env table_games:dilemma --preset smoke --out r")
    assert results_of("r")["score_name"] == "reward per step"
    assert scores(cli, "my_agents:mirror --against r")["chains"] == 4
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


def test_a_tournament_has_every_pair_in_both_seats(cli):
    names = ["tit_for_tat", "always_defect", "extortioner"]
    shown = cli(f"tournament {' '.join(names)} --chains 4 --workers 1 {SMALL}").stdout
    found = cells()
    assert set(found) == {(first, second) for first in names for second in names}
    exact = found["tit_for_tat", "always_defect"]
    assert list(exact.values()) == pytest.approx([4, -1.2, -1.2, -1.2, -0.6, -0.6, -0.6])
    assert "-1.20 ± 0.00" in shown
    noisy = found["extortioner", "tit_for_tat"]
    assert noisy["auc"] == pytest.approx(scores(cli, "extortioner --against tit_for_tat")["auc"])
    kept = json.loads(Path("tournament/tournament.json").read_text())["chains"]
    (aucs,) = (x for pair, x in kept.items() if pair.split()[::3] == ["extortioner", "tit_for_tat"])
    margin = 3.1824 * np.std(np.array(aucs)[:, 0], ddof=1) / 2
    assert noisy["auc_high"] - noisy["auc"] == pytest.approx(margin, rel=1e-4)
    assert margin > 0
    assert Image.open("tournament/tournament.png").width > 500


def test_a_killed_tournament_resumes_to_the_same_table(cli):
    command = "tournament extortioner late_defector --chains 25 --set env.episodes_per_update=2"
    process = start_command(f"{command} --workers 2")
    wait_until(Path("tournament/tournament.json").exists)
    process.send_signal(signal.SIGKILL)
    process.communicate()
    assert "already holds" in cli(f"{command} --workers 1").stderr
    cli(f"{command} --workers 2 --out unbroken")
    assert cells() == cells("unbroken")


def test_only_what_is_new_or_changed_is_played_again(cli):
    options = f"--chains 2 --workers 1 {SMALL}"
    cli(f"tournament tit_for_tat {options}")
    both = f"tournament tit_for_tat my_agents:Mirror {options}"
    assert "holds 2 of these" in cli(both).stderr
    assert "holds 8 of these" in cli(both).stderr
    Path("my_agents.py").write_text(MODULE.replace("seen == 2", "seen == 3 - 2"))
    del sys.modules["my_agents"]
    assert "holds 2 of these" in cli(both).stderr
    assert "seed=0, not 1" in cli(f"{both} --seed 1", code=1).stderr
    Path("tournament/tournament.json").write_text('{"format": 3}')
    assert "format" in cli(both, code=1).stderr


def test_an_agent_that_reads_a_changed_file_is_played_again(cli):
    Path("reader.py").write_text("def move(seen): return int(open('move.txt').read())")
    for move, wanted in (("0", 1.0), ("1", 3.0)):
        Path("move.txt").write_text(move)
        cli(f"tournament reader:move always_cooperate --chains 2 --workers 1 {SMALL}")
        assert float(cells()["reader:move", "always_cooperate"]["auc"]) == wanted


def test_a_tournament_refuses_its_folder_once_its_game_is_edited(cli):
    game = (
        "import numpy as np, marl_nonstationary_envs as e\nlake = e.TableGame(np.zeros((1, 2, 2)), "
    )
    command = f"tournament my_agents:mirror --env edited:lake --chains 2 --workers 1 {SMALL}"
    Path("edited.py").write_text(f"{game} np.full((2, 1, 2, 2), 3))")
    cli(command)
    Path("edited.py").write_text(f"{game} np.full((2, 1, 2, 2), 4.5))")
    del sys.modules["edited"]
    assert "another --out" in cli(command, code=1).stderr


def test_trained_agents_play_the_payoffs_that_they_were_trained_on(cli):
    train = "run --algo reinforce --env matrix_game --preset smoke --no-test --workers 1"
    cli(f"{train} --out high --set env.payoffs=[[13,10],[15,11]]")
    cli(f"tournament high --chains 2 --workers 1 {SMALL}")
    assert 20 <= float(cells()["high", "high"]["auc"]) <= 30
    cli(f"{train} --out usual")
    assert "another env.payoffs" in cli("tournament high usual --out both", code=1).stderr


def test_too_many_chains_are_refused_at_once(cli):
    agents = "tit_for_tat always_defect always_cooperate extortioner"
    assert "Lower --chains" in cli(f"tournament {agents} --chains 100000", code=1).stderr


def test_a_tournament_of_format_1_keeps_its_chains(cli):
    shutil.copytree(ROOT / "tests/data/tournament_of_3288ed7", "tournament")
    before = cells()
    agents = "extortioner meta_mapg_ipd my_agents:Mirror"
    done = cli(f"tournament {agents} --chains 2 --workers 1 {SMALL}")
    assert "already holds 18 of these" in done.stderr
    assert cells() == before
