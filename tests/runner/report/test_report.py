import copy
import csv
import json
from pathlib import Path

import numpy as np
import pytest
from helpers import results_of
from matplotlib.colors import to_hex
from matplotlib.text import Text

from meta_agents import ALGORITHMS
from meta_bench.report.persona_map import principal_components
from meta_bench.report.plots import _colours
from meta_bench.report.rows import Condition, Row


@pytest.fixture
def store(cli):
    """Stores altered copies of one real run's results."""
    cli("run --algo meta_mapg --env ipd --preset smoke --workers 1 --out real")
    real = results_of("real")

    def write(name, seed, auc, change=lambda results: None):
        results = copy.deepcopy(real) | {"seed": seed}
        results["test"]["auc"] = auc
        change(results)
        Path("runs", name).mkdir(parents=True)
        Path("runs", name, "results.json").write_text(json.dumps(results))

    return write


def rows_of(name):
    with open(f"report/{name}", encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def test_tables_show_every_seed_and_a_t_interval(cli, store):
    for seed, auc in enumerate([1.0, 2.0, 6.0]):
        store(f"a{seed}", seed, auc)
    store("copy", 2, 6.0)
    store("pg", 0, -2.0, lambda results: results.update(algo="meta_pg"))
    Path("real/results.json").unlink()
    result = cli("report runs real --interval seeds")
    assert "| Meta-MAPG | 3.00 ± 6.57 |" in result.stdout  # 4.3027 · √7 / √3
    assert "| 3 | 1.00, 2.00, 6.00 |" in result.stdout
    assert "| Meta-PG | -2.00 |" in result.stdout
    assert "repeats" in result.stderr
    assert "not finished" in result.stderr
    assert [row["auc"] for row in rows_of("runs.csv")] == ["1.0", "2.0", "6.0", "-2.0"]
    assert len(rows_of("curves.csv")) == 4 * 3 * 3
    for plot in ("adaptation", "auc", "training", "actions", "personas"):
        assert Path(f"report/{plot}.png").stat().st_size > 5000
        assert f"({plot}.png)" in Path("report/report.md").read_text("utf-8")


def test_runs_are_pooled_only_if_the_seed_is_all_that_differs(cli, store):
    store("a", 0, 1.0)
    store("b", 1, 2.0, lambda results: results["population"].update(hash="0123456789abcdef"))
    store("c", 2, 3.0, lambda results: results["config"]["train"].update(lr=9))
    store("d", 3, 4.0, lambda results: results["config"]["env"].update(episodes_per_update=4))
    assert "±" not in cli("report runs --interval seeds").stdout.partition("## ")[2]
    rows = rows_of("runs.csv")
    assert len({(row["condition"], row["method"]) for row in rows}) == 4
    assert {"ipd, K=4", "ipd, K=8, hash=0123456789abcdef"} < {row["condition"] for row in rows}
    assert "Meta-MAPG (train.lr=9)" in {row["method"] for row in rows}


def test_a_rescoring_is_named_by_what_it_changes(cli, store):
    def rescored(**changes):
        def change(results):
            results["trained_on"] = dict(results["config"]["env"])
            results["config"]["env"].update(changes)

        return change

    store("trained", 0, 1.0)
    store("slow", 0, 2.0, rescored(peer_lr=0.3))
    store("adam", 0, 3.0, rescored(peer_rule="adam"))
    cli("report runs")
    assert {row["condition"]: row["auc"] for row in rows_of("runs.csv")} == {
        "ipd": "1.0",
        "ipd, peer_lr=0.3 (not trained on)": "2.0",
        "ipd, peer_rule=adam (not trained on)": "3.0",
    }


def test_labels_stay_text(cli, store, figures):
    labels = ["=SUM(A1)", "_a|b $\\bad{$ <i>*x*"]
    for index, label in enumerate(labels):
        store(str(index), 0, 1.0, lambda results, label=label: results.update(label=label))
    assert r"| \_a\|b \$\\bad{\$ \<i\>\*x\* |" in cli("report runs").stdout
    assert [row["method"] for row in rows_of("runs.csv")] == ["'=SUM(A1)", labels[1]]
    drawn = {text.get_text() for figure in figures for text in figure.findobj(Text)}
    assert set(labels) <= drawn


def test_nothing_to_report_and_newer_results_are_explained(cli, store):
    Path("empty").mkdir()
    assert "no finished run" in cli("report empty", code=1).stderr
    store("new", 0, 1.0, lambda results: results.update(format=3))
    assert "has format 3" in cli("report runs", code=1).stderr
    assert not Path("report").exists()


def test_principal_components_known_answer():
    points = np.array([[3, 0, 7], [-3, 0, 7], [0, 1, 7], [0, -1, 7.0]])
    expected = [[3, 0], [3, 0], [0, 1], [0, 1]]
    np.testing.assert_allclose(np.abs(principal_components(points)), expected, atol=1e-12)


def test_a_report_spares_run_folders(cli, store):
    assert "is a run's folder" in cli("report real --out real", code=1).stderr


def test_only_the_plots_that_are_asked_for_are_drawn_or_kept(cli, store):
    store("a", 0, 1.0)
    for names, drawn in (("auc,Training", ["auc", "training"]), ("none", [])):
        cli(f"report runs --plots {names}")
        assert sorted(plot.stem for plot in Path("report").glob("*.png")) == drawn
        assert Path("report/report.md").read_text().count("![") == len(drawn)
    assert "Unknown plot" in cli("report runs --plots curves", code=1).stderr


def test_a_runs_row_has_its_cost_even_if_an_earlier_release_made_it(cli, store):
    def earlier(results):
        results["train"].update(seconds=30, workers=2)
        del results["train"]["core_seconds"]

    store("a", 0, 1.0, lambda results: results["train"].update(core_seconds=45))
    store("b", 1, 2.0, earlier)
    cli("report runs --plots none")
    assert [row["core_seconds"] for row in rows_of("runs.csv")] == ["45", "60"]


def test_every_method_has_a_colour_of_its_own():
    names = [entry.title for entry in ALGORITHMS.values()] + ["mine", "yours"]
    colours = _colours([Condition("ipd", [Row(name, []) for name in names])])
    assert len(set(map(to_hex, colours.values()))) == len(names)
