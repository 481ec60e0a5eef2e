"""No command replaces or removes a file that it did not write."""

import shutil
from pathlib import Path

import pytest
from helpers import ROOT

from meta_bench.report import folder

STORED = ROOT / "tests/data/runs_of_3288ed7"
RESULT = STORED / "evals/duel"
TINY = "--set env.episodes_per_update=2 --set env.horizon=2 --set env.chain_length=1"


def contents(place="report"):
    return {path.name: path.read_bytes() for path in Path(place).iterdir()}


@pytest.mark.parametrize("name", ["report.md", "report.tex", "runs.csv", "curves.csv", "auc.pdf"])
def test_a_report_is_refused_whole_if_a_file_of_the_users_is_in_its_way(cli, name):
    Path("report").mkdir()
    Path("report", name).write_text("# Results\n\nMy own.")
    assert name in cli("report --plots auc", RESULT, code=1).stderr
    assert contents() == {name: b"# Results\n\nMy own."}


def test_a_report_removes_its_own_old_plots_unless_they_were_changed(cli):
    cli("report --plots auc", RESULT)
    for name in ("auc.pdf", "training-2025.pdf", "arena.png"):
        Path("report", name).write_text("mine")
    cli("report --plots none", RESULT)
    plots = {name for name in contents() if name.endswith((".png", ".pdf"))}
    assert plots == {"auc.pdf", "training-2025.pdf", "arena.png"}
    with Path("report/report.tex").open("a") as file:
        file.write("% My remark.")
    assert "report.tex" in cli("report --plots none", RESULT, code=1).stderr


def test_a_report_replaces_one_that_the_release_wrote(cli):
    shutil.copytree(STORED / "report", "report")
    shutil.copy("report/auc.png", "report/auc-2.png")
    cli("report --plots none", RESULT)
    assert contents().keys() == {*folder.TEXT_FILES, folder.MANIFEST, "auc-2.png"}


def test_every_committed_report_can_be_replaced():
    for report in ROOT.glob("benchmarks/results/*/report"):
        plots = [path.name for path in report.glob("*.png")]
        folder.check_replaceable(report, [*folder.TEXT_FILES, *plots])


def test_a_report_that_was_cut_short_can_be_replaced(tmp_path, monkeypatch):
    def until_b(path, content):
        if path.name == "b":
            raise OSError
        path.write_bytes(content)

    folder.replace_report(tmp_path, {"a": b"1", "b": b"1"})
    monkeypatch.setattr(folder, "write_atomically", until_b)
    with pytest.raises(OSError):  # noqa: PT011
        folder.replace_report(tmp_path, {"a": b"2", "b": b"2"})
    folder.check_replaceable(tmp_path, "ab")


def test_watch_replaces_only_its_own_animation(cli):
    cli(f"watch tit_for_tat {TINY}")
    cli(f"watch always_defect {TINY}")
    Path("watch.gif").write_bytes(b"GIF89a")
    assert "choose another --out" in cli(f"watch tit_for_tat {TINY}", code=1).stderr
    assert Path("watch.gif").read_bytes() == b"GIF89a"


@pytest.mark.parametrize("command", ["run --env ipd --algo", "eval"])
def test_a_result_does_not_go_into_a_folder_with_the_users_own_population(cli, command):
    Path("out/population").mkdir(parents=True)
    Path("out/population/personas.csv").write_text("mine")
    refusal = cli(f"{command} tit_for_tat --population personas.csv {TINY} --out out", code=1)
    assert "holds other files" in refusal.stderr
    assert contents("out/population") == {"personas.csv": b"mine"}


def test_resuming_a_scripts_run_keeps_its_log(cli):
    cli(f"run --algo tit_for_tat --env ipd {TINY} --no-test --out run")
    log = Path("run/log.jsonl").read_text()
    cli("run --resume --out run")
    assert Path("run/log.jsonl").read_text() == log != ""


def test_two_evals_cannot_share_a_folder(cli):
    evals = '[evals."lr<1"]\nenv.peer_lr = 0.5\n[evals."LR>1"]\nenv.peer_lr = 2\n'
    Path("study.toml").write_text(f'algos = ["tit_for_tat"]\nenvs = ["ipd"]\n{evals}')
    assert "give one folder name" in cli("sweep study.toml --dry-run", code=1).stderr
