"""Testing a run later, and saving evaluations."""

import json

import pytest
from helpers import report_rows, results_of

from meta_agents import Trainer

SMOKE = "run --algo meta_pg --env ipd --preset smoke --workers 1"


def test_a_tuning_run_meets_no_test_persona_and_can_be_tested_later(cli, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(Trainer, "test", None)
        output = cli(f"{SMOKE} --no-test --out tuned").stdout
    assert "not tested" in cli("report tuned", code=1).stderr
    cli("run --resume --out tuned")
    cli(f"{SMOKE} --out whole")
    assert f"validation AUC {results_of('whole')['val']['auc']:.2f}" in output
    assert results_of("tuned")["test"] == results_of("whole")["test"]
    assert "all " not in cli("run --resume --no-test --out tuned").stdout


@pytest.mark.parametrize("flag", ["", "--no-test"])
def test_a_saved_evaluation_of_a_run_keeps_its_label_and_its_cost(cli, flag):
    cli(f"{SMOKE} {flag} --seed 3 --label Mine --out run")
    test = json.loads(cli("eval run --set env.peer_rule=adam --json --out evals/adam").stdout)
    cli("eval run --set env.split=val --out evals/val")
    cli("report evals --plots none")
    validation, adam = sorted(report_rows(), key=lambda row: "adam" in row["condition"])
    assert (adam["method"], adam["seed"], adam["chains"]) == ("Mine", "3", "12")
    assert adam["condition"] == "ipd, peer_rule=adam (not trained on)"
    assert float(adam["auc"]) == test["auc"]
    assert float(adam["core_seconds"]) > 0
    assert validation["condition"] == "ipd, split=val"


def test_any_agents_evaluation_can_be_saved_but_never_over_another(cli):
    short = "--set env.horizon=5 --set env.episodes_per_update=2 --workers 1"
    cli(f"eval tit_for_tat {short} --seed 4 --out evals/script")
    cli(f"eval meta_mapg_ipd {short} --out evals/shipped")
    cli(f"eval tit_for_tat {short} --against always_defect --label Duel --out evals/duel")
    before = results_of("evals/script")
    assert "already holds a result" in cli("eval always_defect --out evals/script", code=1).stderr
    assert results_of("evals/script") == before
    assert "nan" not in cli("report evals --plots training,auc,personas").stdout
    rows = {row["method"]: row for row in report_rows()}
    assert rows.keys() == {"tit_for_tat (script)", "meta_mapg_ipd", "Duel"}
    assert rows["tit_for_tat (script)"]["seed"] == "4"
    assert rows["meta_mapg_ipd"]["core_seconds"] == ""  # Its file does not say.
