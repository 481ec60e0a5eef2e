import json
import os
import pty
import re
import subprocess
import sys
import termios
from contextlib import suppress
from pathlib import Path

import pytest
from helpers import results_of
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from meta_agents import ALGORITHMS, configure
from meta_agents.algorithms.configuring import KEYS
from meta_bench.common.overrides import parse_assignments, read_toml

SMOKE = "run --algo Meta-MAPG --env IPD --preset smoke --workers 1 --out run"
CONFIG = (
    "# réglages\n[train]\nchains = 4\nlr = 0.5\n[env]\nhorizon = 7\npopulation = 'personas.csv'\n"
)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_preset_then_file_then_set(cli, encoding):
    Path("mine").mkdir()
    Path("personas.csv").rename("mine/personas.csv")
    Path("mine/run.toml").write_text(CONFIG, encoding, newline="\r\n")
    cli(f"{SMOKE} --config mine/run.toml --set train.lr=.25 --set train.pcgrad=False")
    results = results_of("run")
    env, train = results["config"]["env"], results["config"]["train"]
    assert (results["algo"], results["env"]) == ("meta_mapg", "ipd")
    assert (env["chain_length"], env["horizon"], env["population"]) == (2, 7, "personas.csv")
    assert (train["chains"], train["lr"], train["pcgrad"]) == (4, 0.25, False)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--set train.chain=5", "Did you mean 'train.chains'"),
        ("--set horizon=5", "Did you mean 'env.horizon'"),
        ("--set train.chains=-1", "train.chains must be a whole number of at least 1"),
        ("--set train.lr=nan", "train.lr must be a finite number"),
        ("--set train.pcgrad=maybe", "true or false"),
        ("--set policy.kind=lsmt", "Did you mean 'lstm'"),
        ("--set train.chains", "KEY=VALUE"),
        ("--set env.split=test", "Unknown setting"),
        ("--set env.population=absent.csv", "no population file"),
        ("--population leage", "Did you mean 'league'"),
        ("--population league --set env.population=ood", "disagree"),
        ("--algo uniform", "Unknown ipd script"),
        ("--set lola.lookaheads=3", "no effect on meta_mapg"),
        ("--set env.chain_length=100000 --set env.episodes_per_update=100000", "GiB"),
        ("--algo meta_map", "Did you mean 'meta_mapg'"),
        ("--env rsp", "Did you mean 'rps'"),
        ("--env mpe2.simple_spread_v4", "Name your own as module:factory"),
        ("--env json.absent:game", "json has no absent"),
        ("--preset papr", "Did you mean 'paper'"),
        ("--env half_cheetah --set policy.kind=tabular", "cannot play"),
        ("--config personas.csv", "not valid TOML"),
    ],
)
def test_bad_settings_are_refused_before_any_work(cli, flags, message):
    errors = cli(f"{SMOKE} {flags}", code=1).stderr
    assert message in errors
    assert len(errors.splitlines()) == 1
    assert not Path("run").exists()


def test_a_settings_file_from_a_later_release_is_refused(cli):
    Path("run.toml").write_text("format = 2")
    assert "Upgrade" in cli(f"{SMOKE} --config run.toml", code=1).stderr


@pytest.mark.parametrize(
    "arguments", [["--help"], ["run", "--help"], ["list"], ["list", "--settings"]]
)
def test_help_and_list_import_nothing_heavy(arguments):
    command = [sys.executable, "-X", "importtime", "-m", "meta_bench", *arguments]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "click" in imported
    assert not imported & {"torch", "numba", "scipy", "matplotlib", "mujoco", "ray"}


def test_list_names_every_algorithm_and_setting(cli):
    assert set(ALGORITHMS) <= set(cli("list").stdout.split())
    assert set(KEYS) <= set(cli("list --settings").stdout.split())


def test_listed_settings_are_those_that_a_run_on_ipd_uses(cli):
    listed = set(cli("list --settings").stdout.splitlines())
    for algo, sections in {"meta_mapg": ["train", "gradient"], "coala_pg": ["coala"]}.items():
        used = configure(algo, "ipd").settings()
        assert {f"{s}.{key} = {x}" for s in sections for key, x in used[s].items()} <= listed


def test_a_stored_run_opens_with_a_setting_that_is_refused_for_having_no_effect():
    settings = {"env.population": "league", "env.peer_lr": 2}
    with pytest.raises(ValueError, match="peer_lr has no effect"):
        configure("ppo", "ipd", settings=settings)
    assert configure("ppo", "ipd", settings=settings, stored=True).task.peer_lr == 2


def test_eval_names_what_it_scores(tmp_path):
    flags = "--population league --set env.horizon=2 --set env.split=val"
    command = f"-m meta_bench eval always_defect --workers 1 {flags}".split()
    done = subprocess.run([sys.executable, *command], capture_output=True, text=True, cwd=tmp_path)
    assert done.stderr.splitlines() == [
        "always_defect on ipd, seed 0, val personas",
    ]


def test_logs_go_to_json_lines_and_tensorboard(cli):
    cli(f"{SMOKE} --tensorboard")
    records = [json.loads(line) for line in Path("run/log.jsonl").read_text().splitlines()]
    assert [record["chains"] for record in records] == [4, 8, 12]
    (event,) = EventAccumulator("run/tensorboard").Reload().Scalars("val_auc")
    assert (event.step, event.value) == (12, pytest.approx(records[-1]["val_auc"]))


def test_a_terminal_gets_a_bar(tmp_path):
    ours, theirs = pty.openpty()
    termios.tcsetwinsize(theirs, (24, 100))
    command = [sys.executable, "-m", "meta_bench", *SMOKE.split()]
    subprocess.run(command, cwd=tmp_path, stdout=subprocess.DEVNULL, stderr=theirs, check=True)
    os.close(theirs)
    shown = b""
    with open(ours, "rb", buffering=0) as terminal, suppress(OSError):
        while chunk := terminal.read(4096):
            shown += chunk
    assert b"\r100%|" in shown
    assert b"validation AUC" in shown


def test_eval_repeats_the_test_and_takes_other_settings(cli):
    cli(SMOKE)
    stored = results_of("run")["test"]

    def scores(flags=""):
        return json.loads(cli(f"eval run --json --workers 1 {flags}").stdout)

    assert scores() == stored
    assert "tit_for_tat" in scores("--set env.population=classic")["by_type"]
    assert len(scores("--set env.chain_length=4")["curve"]) == 5
    for change in ("peer_rule=q_learning", "peer_lr=0.1", "episodes_per_update=3", "split=val"):
        assert scores(f"--set env.{change}")["auc"] != stored["auc"]
    assert "fixed by training" in cli("eval run --set train.lr=1", code=1).stderr
    assert "no saved agent" in cli("eval nowhere", code=1).stderr
    assert results_of("run")["test"] == stored


def test_eval_says_which_personas_training_met(cli):
    cli(SMOKE)
    command = "eval run --workers 1 --set env.population=ood"
    assert json.loads(cli(f"{command} --json").stdout)["held_out"] is False
    assert "training met 30" in cli(command).stdout


@pytest.mark.filterwarnings("error:payoffs")
@pytest.mark.parametrize("flag", ["--config game.toml", "--set env.payoffs.pairs={}"])
def test_labelled_payoffs_go_through_settings_and_the_run_folder(cli, flag):
    pairs = "[[[3,3],[0,5]],[[5,0],[1,1]]]"
    Path("game.toml").write_text(f"[env]\npayoffs = {{pairs = {pairs}}}")
    cli(f"{SMOKE} --env matrix_game {flag.format(pairs)}")
    results = results_of("run")
    assert results["config"]["env"]["payoffs"] == {"per_seat": [[[3, 0], [5, 1]], [[3, 5], [0, 1]]]}
    assert json.loads(cli("eval run --json --workers 1").stdout) == results["test"]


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
