"""Tables, plots and messages stay readable, whatever their size and their labels."""

import json
import math
import re
import shutil
import subprocess
import threading
import warnings
from pathlib import Path

import matplotlib
import pytest
from helpers import ROOT, results_of

from meta_agents import Trainer
from meta_bench.common import heartbeat
from meta_bench.common.figures import legend_below, panels
from meta_bench.common.overrides import parse_assignments, read_toml
from meta_bench.common.strict_json import strict_json
from meta_bench.common.summary import score_table
from meta_bench.report.latex import latex
from meta_bench.report.tables import Table
from meta_bench.run.progress import RunProgress
from meta_bench.sweep.study import read_study
from meta_bench.sweep.sweeping import _show_progress

LAKE = ROOT / "tests/data/runs_of_3288ed7/evals/lake"


def test_latex_keeps_a_type_that_is_called_like_a_detail(cli):
    text = (LAKE / "results.json").read_text().replace('"0":', '"Policy":')
    Path("results.json").write_text(text)
    cli("report results.json --plots none")
    header = re.search(r"\\toprule\n(.*)", Path("report/report.tex").read_text())[1]
    assert header == r"Method & AUC & Policy & 1 & Seeds & Steps & Core-minutes \\"


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="It needs a TeX installation.")
def test_many_long_and_wide_tables_fit_on_their_pages(tmp_path):
    cells = [[f"r{row}c{column}" for column in range(40)] for row in range(90)]
    tables = [
        Table("Large", cells, "Text. " * 300),
        *[Table("Small", [["a", "b"], ["c", "1"]])] * 70,
    ]
    text = latex("", tables, [])
    assert set(re.findall(r"r\d+c\d+", text)) == {cell for row in cells for cell in row}
    (tmp_path / "report.tex").write_text(text)
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "report.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True)
    assert done.returncode == 0, done.stdout[-1000:]
    assert not re.search(rb"Overfull .vbox|too large", done.stdout)


def test_a_long_label_leaves_the_legend_within_the_figure_and_keeps_its_end(tmp_path):
    with panels(tmp_path / "plot.png", 1) as (axes,):
        legend_below(axes, axes.plot([[0, 1]]), ["long label " * 30 + "(lr=2)", "other"])
    (legend,) = axes.figure.legends
    assert legend.get_window_extent().width <= axes.figure.bbox.width
    assert legend.get_texts()[0].get_text().endswith("(lr=2)")


def test_ticks_are_plain_numbers_whatever_the_users_style(tmp_path):
    with matplotlib.rc_context({"axes.formatter.use_mathtext": True}):
        with panels(tmp_path / "plot.png", 1) as (axes,):
            axes.plot([0, 1])
        assert "0.2" in [tick.get_text() for tick in axes.get_xticklabels()]


def test_a_letter_comes_from_any_font_that_has_it_or_is_named_in_a_warning(tmp_path):
    def drawn(title):
        with panels(tmp_path / "plot.png", 1) as (axes,):
            axes.set_title(title)
        return (tmp_path / "plot.png").read_bytes()

    with warnings.catch_warnings(action="error"):
        assert drawn("Ⓐ") != drawn("Ⓑ")  # Of Matplotlib's own fonts, only STIX has these.
    with pytest.warns(UserWarning, match="No font has the letters 𘬀"):
        drawn("𘬀")


def test_a_long_chains_scores_are_shown_in_stretches():
    curve = list(range(99))
    lines = score_table(
        results_of(LAKE)["test"] | {"by_type": {}, "curve": curve, "peer_curve": curve}
    )
    header, scores = (line.split() for line in lines.splitlines()[:2])
    assert (header[:4], header[-2:]) == (["batch", "0", "1-14", "15-28"], ["85-98", "AUC"])
    assert (scores[:4], scores[-1]) == (["all", "0.00", "7.50", "21.50"], "4851.00")


def test_the_list_of_settings_has_whole_descriptions_and_no_others(cli):
    text = cli("list --settings").stdout
    assert "or a built-in game's options.\n\ntrain.chains" in text
    assert "\n    an array of personas" in text


@pytest.mark.parametrize(
    ("line", "shown"),
    [
        ("x =\xa01", "x =<U+00A0>1"),
        ("x = “a”", "x = “a”"),
        ("x = 0,5", "x = 0,5"),
        ("x = [", "x = ["),
    ],
)
def test_bad_toml_is_shown_with_its_line(tmp_path, line, shown):
    (tmp_path / "bad.toml").write_text(f"a = 1\n{line}\n", "utf-8")
    with pytest.raises(ValueError, match=re.escape(f"The line is: {shown}") + "$"):
        read_toml(tmp_path / "bad.toml")


@pytest.mark.parametrize(
    ("text", "value"),
    {
        "-.5": -0.5,
        "1.e-3": 0.001,
        "[.5,-.5]": [0.5, -0.5],
        "'.5'": ".5",
        "./1.csv": "./1.csv",
    }.items(),
)
def test_a_number_needs_no_digit_beside_its_point(text, value):
    assert parse_assignments([f"x={text}"]) == {"x": value}


def test_stored_json_is_strict_and_keeps_infinity():
    text = strict_json([math.inf, -math.inf, math.nan, 'a "NaN" Infinity'])
    expected = [math.inf, -math.inf, None, 'a "NaN" Infinity']
    assert json.loads(text, parse_constant=pytest.fail) == expected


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


def test_a_dry_run_counts_the_steps_of_validations_tests_and_evals(cli):
    Path("study.toml").write_text("""
        algos = ["reinforce", "tit_for_tat"]
        envs = ["ipd"]
        [settings]
        env = { episodes_per_update = 100, horizon = 125, chain_length = 1 }
        train = { chains = 10, chains_per_step = 4, validate_every = 5 }
        [evals.long]
        env.chain_length = 3
    """)
    lines = cli("sweep study.toml --dry-run").stdout.splitlines()
    # A validation is 40 chains and 1M steps. It follows chains 8 and 10. The tests are 4M and 8M.
    assert [line.split()[-1] for line in lines[1:3]] == ["14M", "13M"]
