"""The league through the command line."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from first_round import assert_rewards_move_the_policy
from helpers import ROOT, results_of

from meta_agents import ALGORITHMS
from meta_bench.run.folder import RunFolder
from meta_bench.run.kept_settings import with_stored_population

TINY = {"horizon": 3, "episodes_per_update": 4, "chain_length": 2}
FLAGS = "--population league --workers 1 " + " ".join(f"--set env.{k}={v}" for k, v in TINY.items())


@pytest.mark.parametrize("algo", ALGORITHMS)
def test_every_algorithm_trains_against_each_seen_learner(algo):
    settings = {"env": TINY | {"population": "league"}, "train.chains_per_step": 6}
    assert_rewards_move_the_policy(algo, "ipd", settings)


@pytest.mark.plots_runs
def test_a_league_report_has_seen_unseen_and_worst_and_a_heat_map(cli):
    table = cli(f"run --algo always_defect --env ipd --preset smoke --out run {FLAGS}").stdout
    for text in ("ppo (unseen)", "all seen", "all unseen", "Worst learner", "540 personas"):
        assert text in table
    results = results_of("run")
    assert results["train"]["env_steps"] == 0
    assert json.loads(cli(f"eval always_defect --json {FLAGS}").stdout) == results["test"]
    aucs = {label: np.mean(each) for label, each in results["test"]["persona_aucs"].items()}
    means, worst = list(aucs.values()), min(aucs, key=aucs.get)
    row = cli("report run").stdout.partition("### By learner")[2].splitlines()[4].split(" | ")
    shown = [float(cell.split()[0]) for cell in row[1:4]]
    assert shown == pytest.approx([np.mean(means[:6]), np.mean(means[6:]), aucs[worst]], abs=0.006)
    assert row[4] == worst
    assert ["(" in cell for cell in row[1:4]] == [True, True, False], "The worst was chosen."
    assert Path("report/learners.png").stat().st_size > 5000


def test_a_released_run_whose_file_had_an_lr_column_of_notes_keeps_its_population(cli):
    shutil.copytree(ROOT / "tests/data/format_1_run", "run")
    file = Path("run/population/personas.csv")
    header, *rows = file.read_text().splitlines()
    file.write_text("\n".join([f"{header},lr", *(f"{row},0.01" for row in rows)]))
    cli("run --resume --out run --workers 1")
    assert json.loads(cli("eval run --json --workers 1").stdout) == results_of("run")["test"]
    assert results_of("run")["test"]["population"] == results_of("run")["population"]
    folder = RunFolder(Path("run"))
    again = folder.config().with_env({"population": str(file)})
    assert again.task.personas.has_learners
    folder.check_same_run(with_stored_population(folder, again))


def test_a_leagues_table_marks_controls_and_shows_arena_scores(cli):
    for algo in ("shaper", "ppo"):
        shutil.copytree(
            ROOT / f"benchmarks/results/leaderboard_ipd/ipd/{algo}/seed0", f"runs/{algo}"
        )
    shutil.rmtree("runs/ppo/evals")
    table = cli("report runs --plots none").stdout.partition("### By learner")[2].splitlines()
    header, _, shaper, ppo = ([x.strip() for x in row.split("|")[1:-1]] for row in table[2:6])
    arena = header.index("Arena")
    assert shaper[0] == "Shaper"
    assert shaper[arena] == f"{results_of('runs/shaper/evals/arena')['test']['auc']:.2f}"
    assert (ppo[0], ppo[arena]) == ("PPO (control)", "")
