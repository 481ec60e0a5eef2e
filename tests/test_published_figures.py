"""The manual's figures, the shipped leaderboards and the shipped agents match the results."""

import csv
import json
import re
import statistics
from collections import Counter

import pytest
from helpers import ROOT, report_rows
from published_tables import RESULTS, TABLES, row_of

from benchmarks import publish_leaderboards, publish_references
from marl_nonstationary_envs import SCRIPTS
from marl_nonstationary_envs.games import GAMES
from meta_agents import SHIPPED_AGENTS, configure
from meta_agents.algorithms import METHODS as ALL
from meta_agents.algorithms.ready_made import LEAGUE_AGENTS, games_of
from meta_agents.internal import flatten
from meta_agents.storage.definitions import read_agent
from meta_agents.storage.saved_agents import shipped_file
from meta_bench.report.cells import core_minutes
from meta_bench.report.grouping import find_runs, group_runs
from meta_bench.report.markdown import markdown
from meta_bench.report.tables import how_to_read, tables_of

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
LEADERBOARDS = {"leaderboard_ipd": "ipd", "leaderboard_rps": "rps", "leaderboard_coin": "coin_game"}
CHOSEN_FROM = {name: f"leaderboard_ipd/ipd/{algo}" for name, algo in LEAGUE_AGENTS.items()} | {
    "league_coin": "leaderboard_coin/coin_game/*",
    "q_learners_pricing": "pricing_q_learners/pricing/good_shepherd",
    "lasting_ipd": "lasting_ipd/ipd/meta_mapg",
    "arena_ipd": "sparring_ipd/ipd/diplomat",
    "arena_rps": "sparring_rps/rps/diplomat",
}
# Budgets are minutes of the slower of two processors. In each of these studies, the listed methods
# ran on the slower one, and the rest on the faster. Any other study ran wholly on the slower one.
RAN_SLOWER = {
    "leaderboard_ipd": ("meta_mapg", "shaper", "coala_pg"),
    "leaderboard_rps": ("meta_mapg", "meta_mapg_om"),
    "leaderboard_coin": ("meta_mapg", "m_fos", "shaper", "good_shepherd"),
}
FASTER_BY = 1.4
INTERVAL = re.compile(r"\d\.\d\d (± \d|\(−?\d+\.\d\d to)")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page_has_its_tables_of_results_and_no_interval_outside_them(page):
    text = page.read_text("utf-8")
    for make in TABLES.get(page.relative_to(ROOT).as_posix(), ()):
        table = make()
        assert table in text
        text = text.replace(table, "")
    assert not INTERVAL.search(text)


def test_the_shipped_leaderboards_are_those_of_the_results():
    shipped = publish_leaderboards.SHIPPED.read_text("utf-8")
    assert shipped == publish_leaderboards.leaderboards_json()


def test_the_scorecards_references_are_those_of_the_results():
    assert publish_references.SHIPPED.read_text("utf-8") == publish_references.references_json()


@pytest.mark.parametrize("name", ["ipd_10m", "ipd_100m", "rps_10m", "coin_10m"])
def test_at_equal_steps_each_method_had_as_many_trials_and_ran_its_best_within_the_budget(name):
    trials = report_rows(RESULTS / f"tuning_{name}/tuning.csv")
    assert len(set(Counter(trial["algo"] for trial in trials).values())) == 1
    best = {trial["algo"]: trial["settings"].split() for trial in trials if trial["rank"] == "1"}
    (league,) = group_runs(find_runs([RESULTS / f"steps_{name}"]))
    steps, seeds = (10**8, 5) if name.endswith("100m") else (10**7, 10)
    assert {method.first["algo"] for method in league.methods} <= set(best)
    for method in league.methods:
        algo, config = method.first["algo"], flatten(method.first["config"])
        assert [run.results["seed"] for run in method.runs] == list(range(seeds))
        spent = method.values("train", "env_steps") + method.values("train", "lookahead_steps")
        assert 0.95 * steps < spent.min() <= spent.max() <= steps
        for key, value in (setting.split("=") for setting in best[algo]):
            assert config[key] == float(value)
        if algo in ALL:
            asked = {"env.population": "league", "train.steps": steps}
            method.runs[0].folder.check_same_run(
                configure(algo, league.first["env"], settings=asked)
            )


@pytest.mark.parametrize("game", ["ipd", "rps"])
def test_on_sparring_every_method_has_three_seeds_and_none_is_short_of_the_budget(game):
    for algo in ("meta_mapg", "shaper", "m_fos", "diplomat"):
        method = row_of(f"sparring_{game}/{game}/{algo}/seed?")
        assert len(method.runs) == 3
        assert 0.75 * 3 / FASTER_BY < core_minutes(method) < 1.25 * 3, algo


@pytest.mark.parametrize("study", sorted(RESULTS.glob("paper_*")), ids=lambda path: path.name)
def test_the_papers_questions_were_run_with_todays_presets(study):
    for folder, results in find_runs(sorted(study.rglob("seed?/results.json"))):
        config = results["config"]
        asked = (key.split(".") for key in results["request"]["keys"])
        settings = {f"{section}.{name}": config[section][name] for section, name in asked}
        today = configure(results["algo"], results["env"], seed=results["seed"], settings=settings)
        folder.check_same_run(today)


@pytest.mark.parametrize(
    ("study", "minutes"),
    {
        "leaderboard_ipd": 3,
        "leaderboard_rps": 3,
        "leaderboard_coin": 5,
        "leaderboard_pricing": 2,
    }.items(),
)
def test_a_leaderboards_methods_have_all_their_seeds_and_like_budgets(study, minutes):
    (league,) = group_runs(find_runs(sorted((RESULTS / study).glob("*/*/seed?/results.json"))))
    seeds = list(range(5 if study == "leaderboard_ipd" else 3))
    for method in league.methods:
        assert [run.results["seed"] for run in method.runs] == seeds, method.name
        if method.first["train"]["chains"]:
            on_the_faster = study in RAN_SLOWER and method.first["algo"] not in RAN_SLOWER[study]
            budget = minutes / FASTER_BY if on_the_faster else minutes
            assert core_minutes(method) == pytest.approx(budget, rel=0.25), method.name


def test_a_leaderboards_settings_are_the_presets():
    runs = find_runs(sorted(RESULTS.glob("leaderboard_*/*/*/seed?/results.json")))
    assert runs
    for folder, results in runs:
        algo, game, seed = (results[key] for key in ("algo", "env", "seed"))
        folder.check_same_run(
            configure(algo, game, seed=seed, settings={"env.population": "league"})
        )


@pytest.mark.parametrize(("name", "methods"), CHOSEN_FROM.items())
def test_a_shipped_agent_is_the_best_validated_of_its_runs(name, methods):
    runs = find_runs(sorted(RESULTS.glob(f"{methods}/seed?/results.json")))
    best = max((run.results for run in runs), key=lambda results: results["val"]["auc"])
    header, _ = read_agent(shipped_file(name))
    assert (header["algo"], header["seed"]) == (best["algo"], best["seed"])
    assert header["config"] == best["config"]


@pytest.mark.parametrize(
    ("study", "unable"),
    [("leaderboard_ipd", []), ("leaderboard_rps", []), ("leaderboard_coin", ["tutor"])],
)
def test_a_league_has_every_method_and_script_that_can_play_its_game(study, unable):
    (league,) = group_runs(find_runs(sorted((RESULTS / study).glob("*/*/seed?/results.json"))))
    game = league.first["env"]
    trained = [algo for algo, method in ALL.items() if method.trains and algo != "diplomat"]
    everyone = trained + list(SCRIPTS[game])  # Diplomat trains on `sparring`, and has its own page.
    assert sorted([method.first["algo"] for method in league.methods] + unable) == sorted(everyone)
    for algo in unable:
        with pytest.raises(ValueError, match="matrix game"):
            configure(algo, game)


def test_every_script_and_shipped_agent_has_played_its_games_arena():
    played = {(run.results["env"], run.results["algo"]) for run in find_runs([RESULTS / "arena"])}
    games = [game for game in SCRIPTS if "arena" in GAMES[game].population_names]
    scripts = {(game, name) for game in games for name in SCRIPTS[game]}
    shipped = set(SHIPPED_AGENTS) - set(CHOSEN_FROM)  # Their own studies score those.
    assert played == scripts | {(games_of(name)[0], name) for name in shipped}


def each_seeds_reward(folders):
    """A study's rows as the docs give them: for each thing measured, every seed's mean per step."""
    files = sorted(RESULTS.glob(f"{folders}/results.json"))
    tests = [json.loads(file.read_text("utf-8"))["test"] for file in files]
    curves = [{"own": x["curve"], "peer": x["peer_curve"]} for x in tests]
    for test, found in zip(tests, curves, strict=True):
        found |= {label: score["curve"] for label, score in test["by_type"].items()}
    return {key: [statistics.mean(x[key][1:]) for x in curves] for key in curves[0]}


COALA = "home_coala_pg/*/coala.batch_aware={}/coala.scaled={}/*/seed?"
ALIGNMENT = "home_advantage_alignment/*/alignment.weight={}/*/seed?/evals/scripts"


@pytest.mark.parametrize(
    ("label", "folders"),
    {
        "COALA-PG": COALA.format(True, True),
        "Not scaled": COALA.format(True, False),
        "Not aware of the batch": COALA.format(False, True),
        "Neither": COALA.format(False, False),
        "M-FOS, which reads its peer's table": "home_m_fos/*/*/seed?",
        "Shaper": "home_shaper/*/*/seed?",
        "β = 1.5": ALIGNMENT.format(1.5),
        "β = 0": ALIGNMENT.format(0.0),
    }.items(),
)
def test_each_row_on_a_papers_own_ground_is_its_committed_result(label, folders):
    rewards = each_seeds_reward(folders)
    keys = ("always_cooperate", "always_defect", "itself") if "β" in label else ("own", "peer")
    cells = [", ".join(f"{x:z.2f}" for x in rewards[key]) for key in keys]
    page = (ROOT / "docs/shaping-methods.md").read_text("utf-8").replace("−", "-")
    assert f"| {label} | {' | '.join(cells)} |" in page


@pytest.mark.parametrize("report", sorted(RESULTS.glob("*/report")), ids=lambda p: p.parent.name)
def test_a_committed_report_has_its_studys_tables(report):
    study = report.parent.name
    folders = [
        report.parent,
        *([RESULTS / "arena" / LEADERBOARDS[study]] if study in LEADERBOARDS else []),
    ]
    over_personas = "league|leaderboard|arena|sparring|diplomat|neural|steps"
    interval = None if re.search(over_personas, study) else "seeds"
    conditions = group_runs(find_runs(folders), interval)
    text = markdown(how_to_read(conditions), tables_of(conditions))
    assert text in (report / "report.md").read_text("utf-8")


def test_a_committed_report_names_its_runs_from_the_projects_root():
    for table in RESULTS.glob("*/report/runs.csv"):
        rows = csv.DictReader(table.read_text("utf-8").splitlines())
        assert all(row["folder"].startswith("benchmarks/results/") for row in rows), table


def test_only_the_plots_that_a_page_shows_are_committed():
    shown = {
        (page.parent / link).resolve()
        for page in PAGES
        for link in re.findall(r"!\[[^]]*\]\(([^)]+)\)", page.read_text("utf-8"))
    }
    assert {x for x in RESULTS.resolve().rglob("*") if x.suffix in (".png", ".gif")} == shown
