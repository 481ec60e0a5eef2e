"""A user's results beside the published leaderboard."""

from pathlib import Path

import pytest
from helpers import report_rows, store_published


def beside(output):
    """The cells of each row in the table beside the leaderboard, by the row's name."""
    lines = output.partition("## Beside the leaderboard")[2].splitlines()
    rows = [line[2:-2].split(" | ") for line in lines if line.startswith("| ")][2:]
    return {name: cells for name, *cells in rows}


def test_a_users_row_equals_the_published_row_of_the_same_results(cli):
    for seed in range(5):
        store_published(f"league{seed}", f"shaper/seed{seed}")
        store_published(f"arena{seed}", f"shaper/seed{seed}/evals/arena")
    rows = beside(cli("report runs --leaderboard --plots none").stdout)
    assert rows["Mine (yours)"] == rows["Shaper"]
    assert len(rows) > 15
    chosen = cli("report runs --leaderboard --plots none --methods mine,TUTOR,m-fos").stdout
    assert list(beside(chosen)) == ["Tutor", "Mine (yours)", "M-FOS"]


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (lambda x: x["config"]["env"].update(horizon=20), "is 20, but the published rows have 150"),
        (lambda x: x["population"].update(hash="0123"), "the population_hash is 0123"),
        (lambda x: x["test"].update(split="val"), "the split is val"),
    ],
)
def test_a_score_on_another_task_is_refused_alone_and_left_out_among_others(cli, change, reason):
    store_published("other", "shaper/seed0", change, "Other")
    assert reason in cli("report runs --leaderboard", code=1).stderr
    assert not Path("report").exists()
    store_published("same", "shaper/seed0")
    output = cli("report runs --leaderboard --plots none").stdout
    assert "The results of Other are left out" in output
    assert reason in output
    assert [name for name in beside(output) if "yours" in name] == ["Mine (yours)"]


def test_an_arena_score_under_other_libraries_is_left_out(cli):
    store_published("league", "shaper/seed0")
    store_published(
        "arena", "shaper/seed0/evals/arena", lambda x: x["population"].update(hash="0123")
    )
    assert beside(cli("report runs --leaderboard --plots none").stdout)["Mine (yours)"][2] == ""


def test_agents_trained_elsewhere_are_the_seeds_of_their_label_and_have_no_cost(cli):
    for name, script in {"first": "tit_for_tat", "second": "late_defector"}.items():
        store_published(name, f"{script}/seed0", lambda x, name=name: x.update(algo=f"mine:{name}"))
    alone = beside(cli("report runs/first --leaderboard --plots none").stdout)
    assert alone["Mine (yours, one agent)"][-2:] == ["", ""]
    seen = beside(cli("report runs --leaderboard --plots none").stdout)["Mine (yours)"][0]
    first, second = (float(row["seen_auc"]) for row in report_rows())
    mean, low = (float(number.strip("(")) for number in seen.split()[:2])
    assert mean == pytest.approx((first + second) / 2, abs=0.006)
    assert mean - low == pytest.approx(12.706 * abs(first - second) / 2, abs=0.02)  # t(0.975, 1)


def test_the_leaderboards_plot_has_the_published_rows_and_the_users(cli, figures):
    store_published("mine", "shaper/seed0")
    assert "Give --leaderboard" in cli("report runs --plots leaderboard", code=1).stderr
    rows = beside(cli("report runs --leaderboard --plots leaderboard --methods mine,ppo").stdout)
    seen, _, arena = figures[0].axes
    assert [label.get_text() for label in seen.get_yticklabels()] == list(rows)
    assert [f"{bar.get_width():.2f}" for bar in seen.patches] == [
        cells[0].split()[0] for cells in rows.values()
    ]
    assert len(arena.patches) == 1


def test_runs_csv_has_each_seeds_league_and_arena_scores(cli):
    tests = [store_published(f"league{seed}", f"shaper/seed{seed}")["test"] for seed in (0, 1)]
    arena = store_published("arena", "shaper/seed1/evals/arena")["test"]["auc"]
    cli("report runs --plots none")
    rows = [row for row in report_rows() if "league" in row["condition"]]
    for row, test in zip(rows, tests, strict=True):
        aucs = [score["auc"] for score in test["by_type"].values()]
        found = [float(row[f"{name}_auc"]) for name in ("seen", "unseen", "worst")]
        assert found == pytest.approx([sum(aucs[:6]) / 6, sum(aucs[6:]) / 3, min(aucs)])
        assert test["by_type"][row["worst_learner"]]["auc"] == min(aucs)
    assert [row["arena_auc"] for row in rows] == ["", str(arena)]


def test_methods_picks_rows_by_algorithm_or_by_a_label_with_a_comma(cli):
    store_published("a", "shaper/seed0", label="Big, slow")
    store_published("b", "tutor/seed0", label=None)
    store_published("c", "m_fos/seed0", label=None)
    cli("report runs --plots none --methods", "tutor,big, slow")
    assert {row["method"] for row in report_rows()} == {"Tutor", "Big, slow"}
    assert "Did you mean" in cli("report runs --methods tutr", code=1).stderr


def test_twenty_methods_get_named_panels_and_bars_and_no_legend(cli, figures):
    names = [f"Method {index}" for index in range(20)]
    for name in names:
        store_published(name, "shaper/seed0", label=name)
    cli("report runs --plots adaptation,auc")
    curves, bars = figures[0], figures[-1]
    assert curves.legends == bars.legends == []
    assert {axes.get_title() for axes in curves.axes} == set(names)
    assert {label.get_text() for label in bars.axes[0].get_yticklabels()} == set(names)
    assert Path("report/auc.pdf").read_bytes().startswith(b"%PDF")


def test_a_row_with_a_published_budget_stands_among_the_rows_of_that_budget_alone(cli):
    at_steps = "../../steps_ipd_10m/ipd/shaper"
    for seed in range(10):
        store_published(f"equal{seed}", f"{at_steps}/seed{seed}")
    store_published("preset", "shaper/seed0", label="Longer")
    output = cli("report runs --leaderboard --plots none").stdout
    presets, _, equal = output.rpartition("## Beside the leaderboard of ipd at 10M steps")
    presets, equal = beside(presets), beside(f"## Beside the leaderboard{equal}")
    assert equal["Mine (yours)"][:-1] == equal["Shaper"][:-1]
    assert equal["Shaper"][-1].startswith(presets["Shaper"][0].split()[0])  # Its best.
    assert "Longer (yours)" in presets.keys() - equal.keys()
    assert "Mine (yours)" not in presets
