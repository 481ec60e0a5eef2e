"""Tournaments, and what they keep of the chains that were played."""

import csv
import json
import shutil
import signal
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import MY_AGENTS, ROOT, SMALL_FLAGS, eval_json, start_command, wait_until
from PIL import Image

pytestmark = pytest.mark.usefixtures("my_agents")


def cells(folder="tournament"):
    rows = csv.DictReader(Path(folder, "tournament.csv").read_text().splitlines())
    return {(x.pop("agent"), x.pop("opponent")): {k: float(x[k]) for k in x} for x in rows}


def test_a_tournament_has_every_pair_in_both_seats(cli):
    names = ["tit_for_tat", "always_defect", "extortioner"]
    shown = cli(f"tournament {' '.join(names)} --chains 4 --workers 1 {SMALL_FLAGS}").stdout
    found = cells()
    assert set(found) == {(first, second) for first in names for second in names}
    exact = found["tit_for_tat", "always_defect"]
    assert list(exact.values()) == pytest.approx([4, -1.2, -1.2, -1.2, -0.6, -0.6, -0.6])
    assert "-1.20 ± 0.00" in shown
    noisy = found["extortioner", "tit_for_tat"]
    assert noisy["auc"] == pytest.approx(eval_json(cli, "extortioner --against tit_for_tat")["auc"])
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
    options = f"--chains 2 --workers 1 {SMALL_FLAGS}"
    cli(f"tournament tit_for_tat {options}")
    both = f"tournament tit_for_tat my_agents:Mirror {options}"
    assert "holds 2 of these" in cli(both).stderr
    assert "holds 8 of these" in cli(both).stderr
    Path("my_agents.py").write_text(MY_AGENTS.replace("seen == 2", "seen == 3 - 2"))
    del sys.modules["my_agents"]
    assert "holds 2 of these" in cli(both).stderr
    assert "seed=0, not 1" in cli(f"{both} --seed 1", code=1).stderr
    Path("tournament/tournament.json").write_text('{"format": 3}')
    assert "format" in cli(both, code=1).stderr


def test_an_agent_that_reads_a_changed_file_is_played_again(cli):
    Path("reader.py").write_text("def move(seen): return int(open('move.txt').read())")
    for move, wanted in (("0", 1.0), ("1", 3.0)):
        Path("move.txt").write_text(move)
        cli(f"tournament reader:move always_cooperate --chains 2 --workers 1 {SMALL_FLAGS}")
        assert float(cells()["reader:move", "always_cooperate"]["auc"]) == wanted


def test_a_tournament_refuses_its_folder_once_its_game_is_edited(cli):
    game = (
        "import numpy as np, marl_nonstationary_envs as e\nlake = e.TableGame(np.zeros((1, 2, 2)), "
    )
    command = f"tournament my_agents:mirror --env edited:lake --chains 2 --workers 1 {SMALL_FLAGS}"
    Path("edited.py").write_text(f"{game} np.full((2, 1, 2, 2), 3))")
    cli(command)
    Path("edited.py").write_text(f"{game} np.full((2, 1, 2, 2), 4.5))")
    del sys.modules["edited"]
    assert "another --out" in cli(command, code=1).stderr


def test_trained_agents_play_the_payoffs_that_they_were_trained_on(cli):
    train = "run --algo reinforce --env matrix_game --preset smoke --no-test --workers 1"
    cli(f"{train} --out high --set env.payoffs=[[13,10],[15,11]]")
    cli(f"tournament high --chains 2 --workers 1 {SMALL_FLAGS}")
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
    done = cli(f"tournament {agents} --chains 2 --workers 1 {SMALL_FLAGS}")
    assert "already holds 18 of these" in done.stderr
    assert cells() == before
