"""Runs and sweeps say how far they are."""

import re
import threading
from pathlib import Path

from meta_agents import Trainer
from meta_bench.common import heartbeat
from meta_bench.run.progress import RunProgress
from meta_bench.sweep.study import read_study
from meta_bench.sweep.sweeping import _show_progress


def test_a_run_reports_in_the_middle_of_a_step(cli, monkeypatch):
    learn, show, shown = Trainer._learn, RunProgress._show, threading.Semaphore(0)

    def slow_learn(trainer, *arguments):
        while shown.acquire(blocking=False):
            pass
        assert shown.acquire(timeout=60)
        assert shown.acquire(timeout=60)
        return learn(trainer, *arguments)

    monkeypatch.setattr(heartbeat, "FIRST_SECONDS", 0.01)
    monkeypatch.setattr(heartbeat, "LONGEST_SECONDS", 0.01)
    monkeypatch.setattr(RunProgress, "_show", lambda self: (show(self), shown.release()))
    monkeypatch.setattr(Trainer, "_learn", slow_learn)
    said = cli("run --algo reinforce --env ipd --preset smoke --workers 1 --no-test").stderr
    assert re.search(r"^0/12 chains \[.*^4/12 chains, \d\d:\d\d left", said, re.M | re.S)


def test_a_sweep_says_how_far_its_running_cells_are(cli, capsys):
    Path("study.toml").write_text(
        'algos = ["reinforce"]\nenvs = ["ipd"]\nseeds = 2\npreset = "smoke"'
    )
    cells = read_study(Path("study.toml"), Path("out"))
    cells[0].folder.path.mkdir(parents=True)
    cells[0].folder.log.write_text('{"chains": 4, "seconds": 45}\n')
    _show_progress(cells, since=0)
    assert capsys.readouterr().err == f"{cells[0].folder.path}: 4/12 chains, 01:30 left\n"
