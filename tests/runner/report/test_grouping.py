"""A report pools and joins only what is alike, and says of a row what holds for all its runs."""

import csv
import json
from pathlib import Path

import pytest
from helpers import PUBLISHED, results_of

from meta_bench.report.grouping import find_runs, group_runs
from meta_bench.run.folder import RunFolder
from meta_bench.run.running import Paused, execute
from meta_bench.sweep.study import read_study, store_settings

TINY = "--set env.episodes_per_update=2 --set env.horizon=5 --set env.chain_length=1 --workers 1"
TRAIN = f"run --algo reinforce --env ipd --preset smoke --set policy.kind=tabular {TINY}"


def store(name, source, change=lambda results: None, **entries):
    """A copy of a published result, as if it were the user's."""
    results = results_of(PUBLISHED / source) | {"label": "Mine", **entries}
    change(results)
    Path("runs", name).mkdir(parents=True)
    Path("runs", name, "results.json").write_text(json.dumps(results))
    return results


def reported(cli, folder="runs"):
    cli(f"report {folder} --plots none")
    return list(csv.DictReader(Path("report/runs.csv").read_text("utf-8").splitlines()))


def only_row(folder, interval=None):
    ((row,),) = (x.methods for x in group_runs(find_runs([Path(folder)]), interval))
    return row


def test_an_outside_agent_is_one_seed_however_often_it_was_scored(cli):
    for seed, (name, auc) in enumerate([("a", 0.0), ("a", 1.0), ("a", 2.0), ("b", 5.0)]):
        change = lambda x, auc=auc: x["test"].update(auc=auc)  # noqa: E731
        store(str(seed), "tit_for_tat/seed0", change, algo=f"mine:{name}", seed=seed)
    table = cli("report runs --plots none --interval seeds").stdout
    assert "| Mine | 3.00 ± 25.41 |" in table  # The agents' means are 1 and 5: 12.706 · 4 / 2.
    assert "| 2 | 1.00, 5.00 |" in table


def test_scoring_one_agent_again_does_not_narrow_the_interval_over_personas(cli):
    store("a/0", "tit_for_tat/seed0", algo="mine:a")
    store("a/1", "late_defector/seed0", algo="mine:b")
    once = only_row("runs").interval()
    store("b", "tit_for_tat/seed0", algo="mine:a", seed=1)
    assert only_row("runs").interval() == pytest.approx(once)


def test_a_row_bears_the_marks_of_any_of_its_agents(cli):
    facts = {"white_box": True, "lookahead_steps": 77, "held_out": False, "overlap": {"val": 3}}
    store("a", "tit_for_tat/seed0", algo="mine:a")
    store("b", "tit_for_tat/seed0", lambda x: x["test"].update(facts), algo="mine:b")
    text = cli("report runs --plots none --leaderboard --methods mine:b").stdout
    assert "| Mine† (yours, not held out) |" in text
    assert "simulates 77 look-ahead steps" in text
    assert "selection met 3" in text


def test_a_label_that_looks_like_a_mark_gets_no_footnote(cli):
    store("a", "shaper/seed0", label="one agent (control)†")
    text = cli("report runs --plots none --leaderboard --methods", "one agent (control)†").stdout
    assert text.endswith("|\n\nReport: " + str(Path("report/report.md")) + "\n")


def test_a_league_takes_the_score_of_the_arena_with_its_sizes_or_none(cli):
    def arena(name, auc, players=None, **sizes):
        def change(results):
            results["config"]["env"].update(sizes)
            results["test"]["auc"] = auc
            results["population"]["hash"] = players or results["population"]["hash"]

        store(name, "shaper/seed0/evals/arena", change)

    def joined():
        return next(row["arena_auc"] for row in reported(cli) if row["folder"] == "runs/league")

    store("league", "shaper/seed0")
    arena("short", 1.0, chain_length=1)
    arena("narrow", 2.0, episodes_per_update=2)
    assert joined() == ""
    arena("usual", 3.0)
    assert joined() == "3.0"
    arena("other_players", 4.0, players="0123")
    assert joined() == ""


@pytest.mark.parametrize("source", ["half", "half/agent.npz"])
def test_a_half_trained_agent_has_a_row_of_its_own(cli, source):
    cli(f"{TRAIN} --set train.validate_every=4 --no-test --out whole")
    config = RunFolder(Path("whole")).config()
    with pytest.raises(Paused):
        execute(config, RunFolder(Path("half")), pause_after=-1)
    cli("eval whole --label Mine --workers 1 --out runs/whole")
    cli(f"eval {source} --label Mine --workers 1 --out runs/half")
    rows = {row["method"]: row["chains"] for row in reported(cli)}
    assert rows == {"Mine": "12", "Mine (stopped at=4)": "4"}


def test_agents_trained_on_two_versions_of_one_file_are_not_pooled_elsewhere(cli):
    for seed in (0, 1):
        cli(f"{TRAIN} --population personas.csv --seed {seed} --no-test --out {seed}")
        cli(f"eval {seed} --population standard --workers 1 --out runs/{seed}")
        text = Path("personas.csv").read_text()
        label = next(csv.DictReader(x for x in text.splitlines() if x[:1] != "#"))["type"]
        Path("personas.csv").write_text(text.replace(f",{label},", ",other,"))
    first, second = reported(cli)
    assert first["condition"] == second["condition"]
    assert first["method"] != second["method"]


def test_nothing_trains_in_the_folder_of_a_studys_eval(cli):
    study = 'algos = ["reinforce"]\nenvs = ["ipd"]\npreset = "smoke"\n[evals.a]\nenv.horizon = 3\n'
    Path("study.toml").write_text(study)
    store_settings(read_study(Path("study.toml"), Path("out")))
    advice = cli("report out", code=1).stderr.splitlines()
    assert "meta-bench sweep" in next(line for line in advice if "evals" in line)
    folder = Path("out/ipd/reinforce/seed0/evals/a")
    assert "nothing trains here" in cli(f"run --resume --out {folder}", code=1).stderr
    assert [path.name for path in folder.iterdir()] == ["run.json"]
