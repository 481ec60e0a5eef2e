"""The figures on Diplomat's page are those of the committed results."""

import json

import pytest
from helpers import ROOT

from meta_bench.report.cells import auc_cell, core_minutes
from meta_bench.report.grouping import find_runs, group_runs

RESULTS = ROOT / "benchmarks/results"
COMPARED = {"meta_mapg": "Meta-MAPG", "shaper": "Shaper", "m_fos": "M-FOS", "diplomat": "Diplomat"}
ABLATIONS = {
    "Diplomat": "sparring_ipd/ipd/diplomat",
    "No partners in training": "diplomat_on_league/ipd/diplomat",
    "No teacher": "diplomat_no_teacher/ipd/diplomat",
    "Tutor alone, from the leaderboard": "leaderboard_ipd/ipd/tutor",
}


def scores(runs, population):
    """One method's row on a population, whether it trained there or was only scored there."""
    conditions = group_runs(find_runs([RESULTS / runs]))
    (condition,) = (c for c in conditions if c.first["population"]["name"] == population)
    (method,) = condition.methods
    return method, condition.types


def line(*cells):
    return f"| {' | '.join(cells)} |"


def by_type(runs):
    method, types = scores(runs, "arena")
    return [auc_cell(method), *(f"{method.auc_against([label]):z.2f}" for label in types)]


def on_the_league(runs):
    method, types = scores(runs, "league")
    return [auc_cell(method, types[:6]), auc_cell(method, types[6:])]


def comparison(game):
    for algo, title in COMPARED.items():
        for study, population in (("leaderboard", "league"), ("sparring", "sparring")):
            if (RESULTS / (runs := f"{study}_{game}/{game}/{algo}")).exists():
                minutes = f"{core_minutes(scores(runs, population)[0]):.1f}"
                yield line(title, population, by_type(runs)[0], *on_the_league(runs), minutes)


def ablations():
    for title, runs in ABLATIONS.items():
        yield line(title, *by_type(runs), f"{scores(runs, 'league')[0].mean('test', 'auc'):.2f}")
    league = scores("leaderboard_ipd/ipd/tit_for_tat", "league")[0].mean("test", "auc")
    yield line("Tit-for-tat", *by_type("arena/ipd/tit_for_tat"), f"{league:.2f}")


def roshambo():
    for seed in range(3):
        found = json.loads((RESULTS / f"roshambo/arena_rps/seed{seed}.json").read_text("utf-8"))
        figures = [*found["all_bots"].values(), found["test_bots"]["aggregate"]]
        yield line(f"`arena_rps`, seed {seed}", *(f"{x:.1f}" for x in figures))


TABLES = {
    "ipd": lambda: comparison("ipd"),
    "rps": lambda: comparison("rps"),
    "ablations": ablations,
    "roshambo": roshambo,
}


@pytest.mark.parametrize("game", ["ipd", "rps"])
def test_on_sparring_every_method_has_three_seeds_and_none_is_short_of_the_budget(game):
    """The budget is three core-minutes, or 1.4 times less on the faster processor."""
    for algo in COMPARED:
        method, _ = scores(f"sparring_{game}/{game}/{algo}", "sparring")
        assert len(method.runs) == 3
        assert 0.75 * 3 / 1.4 < core_minutes(method) < 1.25 * 3, algo


@pytest.mark.parametrize("table", TABLES)
def test_a_table_holds_the_committed_results(table):
    rows = list(TABLES[table]())
    assert len(rows) >= 3
    assert "\n".join(rows) in (ROOT / "docs/diplomat.md").read_text("utf-8")
