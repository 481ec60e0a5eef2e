"""Paired differences, the peers' scores and samples of personas in reports."""

import re
from pathlib import Path

import numpy as np
import pytest
from helpers import SMALL_FLAGS, report_rows, results_of, store_published
from PIL import Image

from meta_bench.report.differences import paired_difference
from meta_bench.report.grouping import find_runs, group_runs


def shifted_by(amount):
    def change(results):
        test = results["test"]
        test["auc"] += amount
        test["persona_aucs"] = {
            k: [x + amount for x in aucs] for k, aucs in test["persona_aucs"].items()
        }

    return change


def test_a_steady_gap_is_certain_however_much_the_scores_spread(cli):
    for seed in range(3):
        store_published(f"a{seed}", f"shaper/seed{seed}", label="A")
        store_published(f"b{seed}", f"shaper/seed{seed}", shifted_by(0.05), label="B")
    ((first, second),) = (x.methods for x in group_runs(find_runs([Path("runs")])))
    assert first.interval().margin > 0.1
    assert paired_difference(second, first)[:2] == pytest.approx((0.05, 0), abs=1e-6)
    assert "| A | -0.05 (-0.05 to -0.05) |" in cli("report runs --plots none").stdout
    assert "| B | 0.05 (0.05 to 0.05) |" in cli("report runs --plots none --baseline a").stdout
    assert "Unknown baseline" in cli("report runs --baseline c", code=1).stderr


def test_other_seeds_add_their_own_spread(cli):
    for seed in range(4):
        store_published(f"{seed}", f"shaper/seed{seed}", label="AB"[seed // 2])
    ((first, second),) = (x.methods for x in group_runs(find_runs([Path("runs")]), "seeds"))
    margins = first.interval().margin, second.interval().margin
    assert paired_difference(first, second).margin == pytest.approx(np.hypot(*margins))


def test_the_welfare_counts_every_seat_and_a_sample_is_a_condition_of_its_own(cli):
    flags = f"{SMALL_FLAGS} --workers 1 --set env.n_players=3"
    cli(f"eval always_defect {flags} --out runs/whole")
    assert "a sample of 9" in cli(f"eval always_defect {flags} --personas 9 --out runs/some").stdout
    text, test = cli("report runs --plots none").stdout, results_of("runs/some")["test"]
    peers = sum(test["peer_curve"][1:])
    assert re.search(
        rf"\| {test['auc']:.2f} \(.*\) \| {peers:.2f} \| {test['auc'] + 2 * peers:.2f} ", text
    )
    assert len({row["condition"] for row in report_rows()}) == 2


def test_eval_writes_its_record(cli):
    command = f"eval tit_for_tat {SMALL_FLAGS} --workers 1 --personas 2 --record seen"
    cli(command)
    assert len(report_rows("seen/steps.csv")) == 2 * 4 * 3 * 2 * 10 * 2
    assert {x.name for x in Path("seen").iterdir()} == {
        "steps.csv",
        "visits.csv",
        "policies.csv",
        "play.png",
    }
    with Image.open("seen/play.png") as picture:
        assert picture.width > 1000
    assert "holds other files" in cli(command, code=1).stderr
    assert "GiB" in cli("eval tit_for_tat --population league --record big", code=1).stderr
    assert not Path("big").exists()
