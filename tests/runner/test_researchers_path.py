"""From tuning a method to a table beside the published leaderboard."""

import csv
import dataclasses
import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import ROOT, results_of

from marl_nonstationary_envs import evaluate, leaderboard
from meta_agents import Trainer
from meta_bench.report.latex import escaped

SMOKE = "run --algo meta_pg --env ipd --preset smoke --workers 1"
PUBLISHED = ROOT / "benchmarks/results/leaderboard_ipd/ipd"
AWKWARD = r"[a]_b & 5% #1 {x} ~^\input{y} $z$ <|> -- λ 方法 é"


def rows_of(path="report/runs.csv"):
    return list(csv.DictReader(Path(path).read_text("utf-8").splitlines()))


def store(name, source, change=lambda results: None, label="Mine"):
    """A copy of a published result, as if it were the user's."""
    results = results_of(PUBLISHED / source) | {"label": label}
    change(results)
    Path("runs", name).mkdir(parents=True)
    Path("runs", name, "results.json").write_text(json.dumps(results))
    return results


def beside(output):
    """The cells of each row in the table beside the leaderboard, by the row's name."""
    lines = output.partition("## Beside the leaderboard")[2].splitlines()
    rows = [line[2:-2].split(" | ") for line in lines if line.startswith("| ")][2:]
    return {name: cells for name, *cells in rows}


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
    validation, adam = sorted(rows_of(), key=lambda row: "adam" in row["condition"])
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
    rows = {row["method"]: row for row in rows_of()}
    assert rows.keys() == {"tit_for_tat (script)", "meta_mapg_ipd", "Duel"}
    assert rows["tit_for_tat (script)"]["seed"] == "4"
    assert rows["meta_mapg_ipd"]["core_seconds"] == ""  # Its file does not say.


def test_a_users_row_equals_the_published_row_of_the_same_results(cli):
    for seed in range(5):
        store(f"league{seed}", f"shaper/seed{seed}")
        store(f"arena{seed}", f"shaper/seed{seed}/evals/arena")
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
    store("other", "shaper/seed0", change, "Other")
    assert reason in cli("report runs --leaderboard", code=1).stderr
    assert not Path("report").exists()
    store("same", "shaper/seed0")
    output = cli("report runs --leaderboard --plots none").stdout
    assert "The results of Other are left out" in output
    assert reason in output
    assert [name for name in beside(output) if "yours" in name] == ["Mine (yours)"]


def test_an_arena_score_under_other_libraries_is_left_out(cli):
    store("league", "shaper/seed0")
    store("arena", "shaper/seed0/evals/arena", lambda x: x["population"].update(hash="0123"))
    assert beside(cli("report runs --leaderboard --plots none").stdout)["Mine (yours)"][2] == ""


def test_agents_trained_elsewhere_are_the_seeds_of_their_label_and_have_no_cost(cli):
    for name, script in {"first": "tit_for_tat", "second": "late_defector"}.items():
        store(name, f"{script}/seed0", lambda x, name=name: x.update(algo=f"mine:{name}"))
    alone = beside(cli("report runs/first --leaderboard --plots none").stdout)
    assert alone["Mine (yours, one agent)"][-2:] == ["", ""]
    seen = beside(cli("report runs --leaderboard --plots none").stdout)["Mine (yours)"][0]
    first, second = (float(row["seen_auc"]) for row in rows_of())
    mean, low = (float(number.strip("(")) for number in seen.split()[:2])
    assert mean == pytest.approx((first + second) / 2, abs=0.006)
    assert mean - low == pytest.approx(12.706 * abs(first - second) / 2, abs=0.02)  # t(0.975, 1)


def test_the_leaderboards_plot_has_the_published_rows_and_the_users(cli, figures):
    store("mine", "shaper/seed0")
    assert "Give --leaderboard" in cli("report runs --plots leaderboard", code=1).stderr
    rows = beside(cli("report runs --leaderboard --plots leaderboard --methods mine,ppo").stdout)
    seen, _, arena = figures[0].axes
    assert [label.get_text() for label in seen.get_yticklabels()] == list(rows)
    assert [f"{bar.get_width():.2f}" for bar in seen.patches] == [
        cells[0].split()[0] for cells in rows.values()
    ]
    assert len(arena.patches) == 1


def test_runs_csv_has_each_seeds_league_and_arena_scores(cli):
    tests = [store(f"league{seed}", f"shaper/seed{seed}")["test"] for seed in (0, 1)]
    arena = store("arena", "shaper/seed1/evals/arena")["test"]["auc"]
    cli("report runs --plots none")
    rows = [row for row in rows_of() if "league" in row["condition"]]
    for row, test in zip(rows, tests, strict=True):
        aucs = [score["auc"] for score in test["by_type"].values()]
        found = [float(row[f"{name}_auc"]) for name in ("seen", "unseen", "worst")]
        assert found == pytest.approx([sum(aucs[:6]) / 6, sum(aucs[6:]) / 3, min(aucs)])
        assert test["by_type"][row["worst_learner"]]["auc"] == min(aucs)
    assert [row["arena_auc"] for row in rows] == ["", str(arena)]


def test_methods_picks_rows_by_algorithm_or_by_a_label_with_a_comma(cli):
    store("a", "shaper/seed0", label="Big, slow")
    store("b", "tutor/seed0", label=None)
    store("c", "m_fos/seed0", label=None)
    cli("report runs --plots none --methods", "tutor,big, slow")
    assert {row["method"] for row in rows_of()} == {"Tutor", "Big, slow"}
    assert "Did you mean" in cli("report runs --methods tutr", code=1).stderr


def test_twenty_methods_get_named_panels_and_bars_and_no_legend(cli, figures):
    names = [f"Method {index}" for index in range(20)]
    for name in names:
        store(name, "shaper/seed0", label=name)
    cli("report runs --plots adaptation,auc")
    curves, bars = figures[0], figures[-1]
    assert curves.legends == bars.legends == []
    assert {axes.get_title() for axes in curves.axes} == set(names)
    assert {label.get_text() for label in bars.axes[0].get_yticklabels()} == set(names)
    assert Path("report/auc.pdf").read_bytes().startswith(b"%PDF")


def test_latex_escapes_every_special_character():
    assert escaped(AWKWARD) == (
        r"{[}a]\_b \& 5\% \#1 \{x\} \textasciitilde{}\textasciicircum{}\textbackslash{}input\{y\} "
        r"\$z\$ \textless{}\textbar{}\textgreater{} -{}- $\lambda$ (U+65B9)(U+6CD5) é"
    )


def test_the_latex_table_has_the_markdown_tables_numbers_with_true_minus_signs(cli):
    auc = store("a", "meta_pg/seed0", label="No-1")["test"]["auc"]
    cli("report runs --plots none")
    text = Path("report/report.tex").read_text("utf-8")
    assert f"No-1 & $-${-auc:.2f} &" in text


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="It needs a TeX installation.")
def test_the_latex_report_compiles_whatever_its_labels_hold(cli):
    every_letter = "".join(
        map(chr, [*range(32, 400), *range(0x391, 0x3CA), *range(0x2010, 0x2027)])
    )
    for index, label in enumerate([AWKWARD, "*", every_letter]):
        store(str(index), "shaper/seed0", label=label)
    cli("report runs --leaderboard --plots leaderboard")
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "report.tex"]
    done = subprocess.run(command, cwd="report", capture_output=True)
    assert done.returncode == 0, done.stdout[-1000:]


def test_a_dry_run_lists_the_cells_and_their_budgets_and_writes_nothing(cli):
    study = 'algos = ["meta_pg", "tit_for_tat"]\nenvs = ["ipd"]\nseeds = 2\npreset = "smoke"\n'
    Path("study.toml").write_text(study + "[settings]\ntrain.chains = 5000\n")
    lines = cli("sweep study.toml --dry-run").stdout.splitlines()
    assert lines[1].split() == ["runs/study/ipd/meta_pg/seed0", "new", "-", "5,000", "2.4M", "8M"]
    assert "4 are left to run" in lines[-1]
    assert "10,000 training chains, with 4.8M steps" in lines[-1]  # 3 batches of 8 · 20 steps
    assert not Path("runs").exists()


def test_a_dry_run_names_a_missing_extra(cli):
    study = 'algos = ["meta_pg"]\nenvs = ["ipd"]\n[evals.arena]\nenv.population = "arena"\n'
    Path("study.toml").write_text(study)
    without_extra = """
from importlib import metadata
from meta_bench.cli import main
real = metadata.version
metadata.version = lambda name: real("absent" if name.lower() == "axelrod" else name)
main(["sweep", "study.toml", "--dry-run"])
"""
    done = subprocess.run([sys.executable, "-c", without_extra], capture_output=True, text=True)
    assert done.returncode == 1
    assert done.stderr.count("extra `arena`") == 1


def test_the_benchmark_alone_puts_an_evaluation_beside_the_published_rows():
    result = evaluate("tit_for_tat", "ipd", population="league")
    rows = {line.split("  ")[0]: line.split() for line in leaderboard(result, "TFT").splitlines()}
    assert float(rows["→ TFT"][2]) == pytest.approx(
        float(rows["tit_for_tat (script)"][2]), abs=0.02
    )
    with pytest.raises(ValueError, match="is league, but the published rows have arena"):
        leaderboard(result, arena=result)
    with pytest.raises(ValueError, match=r"leaderboard\(league_result, arena=arena_result\)"):
        leaderboard(dataclasses.replace(result, task=result.task | {"population": "arena"}))


def test_the_benchmark_alone_refuses_what_has_no_published_rows():
    with pytest.raises(ValueError, match="the population is standard"):
        leaderboard(evaluate("tit_for_tat", "ipd", horizon=2, chains_per_persona=1))
    with pytest.raises(ValueError, match="chicken has no leaderboard"):
        leaderboard("chicken")
