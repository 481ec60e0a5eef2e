"""Each interval in the docs is the committed result of the very cell that shows it."""

import csv
import functools
import json
import re
import statistics

import pytest
from helpers import ROOT

from marl_nonstationary_envs import SCRIPTS
from marl_nonstationary_envs.files import load_archive
from marl_nonstationary_envs.games import GAMES
from meta_agents import SHIPPED_AGENTS, configure
from meta_agents.algorithms import METHODS as ALL
from meta_agents.algorithms.configuring import with_defaults
from meta_agents.algorithms.ready_made import LEAGUE_AGENTS, games_of
from meta_agents.storage.saved_agents import shipped_file
from meta_bench.report.grouping import find_runs, group_runs
from meta_bench.report.tables import core_minutes, markdown, training_steps

RESULTS = ROOT / "benchmarks/results"
LEADERBOARDS = {"leaderboard_ipd": "ipd", "leaderboard_rps": "rps", "leaderboard_coin": "coin_game"}
CHOSEN_FROM = {name: f"leaderboard_ipd/ipd/{algo}" for name, algo in LEAGUE_AGENTS.items()} | {
    "league_coin": "leaderboard_coin/coin_game/*",
    "q_learners_pricing": "pricing_q_learners/pricing/good_shepherd",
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
INTERVAL = re.compile(r"-?\d+\.\d+ ± \d+\.\d+")
METHODS = {m.title if m.trains else f"`{algo}`": algo for algo, m in ALL.items()} | {
    "Meta-MAPG with opponent modelling": "meta_mapg_om",
    "With opponent modelling": "meta_mapg_om",
}
# What the label of a row or a column says of a result, and what a column's value does.
LABELS = {
    "IPD": {"env": "ipd"},
    "Prisoner's dilemma": {"env": "ipd", "study": ("main_job", "ipd_default", "ppo", "scripts")},
    "RPS": {"env": "rps"},
    "Rock-paper-scissors": {"env": "rps", "study": ("rps_default", "rps", "ppo", "scripts")},
    "On `large`": {"eval": "large"},
    "Step size 3.0": {"eval": "fast"},
    "Step size 0.3": {"eval": "slow"},
    "Adam": {"eval": "adam"},
    "Q-learning": {"eval": "q_learning"},
    "Frozen": {"eval": "frozen"},
    "Classic strategies, frozen": {"eval": "classic"},
    "The linear baseline": {"critic": "linear"},
    "An LSTM critic": {"critic": "lstm"},
    "Mean of the gradients": {"pcgrad": False},
    "PCGrad": {"pcgrad": True},
    "Batch 0 counts": {"first_batch": True},
    "No inner step": {"estimator": "expected", "inner_step": False},
    "The theorem's estimator": {"estimator": "theorem", "inner_step": True},
    "The theorem's, and no inner step": {"estimator": "theorem", "inner_step": False},
}
COLUMNS = ("K", "H", "Players", "Chains")


@functools.cache
def measured():
    rows = []
    for study in sorted(report.parent for report in RESULTS.glob("*/report")):
        for method in (m for c in group_runs(find_runs([study]), "seeds") for m in c.methods):
            results, (mean, margin) = method.first, method.interval()
            config, folder = results["config"], method.runs[0].folder.path
            facts = {
                "interval": f"{mean:.2f} ± {margin:.2f}",
                "steps": training_steps(method),
                "study": study.name,
                "algo": results["algo"],
                "env": results["env"],
                "eval": folder.name if "trained_on" in results else None,
                "critic": config["gradient"]["critic"],
                "estimator": config["gradient"].get("estimator"),
                "first_batch": config["gradient"].get("first_batch"),
                "inner_step": config["inner"]["lr"] > 0,
                "pcgrad": config["train"]["pcgrad"],
                "K": str(config["env"]["episodes_per_update"]),
                "H": str(config["env"]["horizon"]),
                "Players": str(config["env"]["n_players"]),
                "Chains": f"{results['train']['chains']:,}",
            }
            rows.append(facts)
    return rows


def claims(text):
    """What each cell with an interval asserts, given the studies linked just above its table."""
    studies = ()
    for block in text.replace("−", "-").replace("**", "").split("\n\n"):
        if not block.startswith("|"):
            assert not INTERVAL.search(block), "An interval belongs in a table."
            studies = tuple(re.findall(r"results/(\w+)/report/report", block)) or studies
            continue
        header, _, *rows = (
            [c.strip() for c in line.split("|")[1:-1]] for line in block.splitlines()
        )
        for row in rows:
            for title, cell in zip(header, row, strict=True):
                if found := INTERVAL.search(cell):
                    claim = {"interval": found[0], "algo": "meta_mapg", "eval": None}
                    claim |= {"study": studies} if studies else {}
                    claim |= {"steps": steps[0]} if (steps := re.search(r"[\d,.]+M", cell)) else {}
                    claim |= {k: v for k, v in zip(header, row, strict=True) if k in COLUMNS}
                    for label in (re.sub(r" \(.*", "", label) for label in (title, *row)):
                        claim |= LABELS.get(label, {})
                        claim |= {"algo": METHODS[label]} if label in METHODS else {}
                    yield claim


def holds(claim):
    return any(
        all(row[k] in v if isinstance(v, tuple) else row[k] == v for k, v in claim.items())
        for row in measured()
    )


@pytest.mark.parametrize(
    ("page", "fewest"), [("README.md", 9), ("docs/results.md", 10), ("docs/leaderboard.md", 13)]
)
def test_every_cell_is_its_own_result(page, fewest):
    found = list(claims((ROOT / page).read_text("utf-8")))
    assert len(found) >= fewest
    assert [claim for claim in found if not holds(claim)] == []


def test_swapped_rows_would_fail():
    text = (ROOT / "docs/results.md").read_text("utf-8")
    for one, other in (("| Meta-PG |", "| REINFORCE |"), ("| Adam |", "| Frozen |")):
        swapped = text.replace(one, "\0").replace(other, one).replace("\0", other)
        assert not all(map(holds, claims(swapped)))


def test_the_readmes_leaderboard_shows_every_budget():
    assert all("steps" in claim for claim in claims((ROOT / "README.md").read_text("utf-8")))


@pytest.mark.parametrize(
    ("page", "studies"),
    [
        ("README.md", ["leaderboard_ipd"]),
        ("docs/pricing.md", ["leaderboard_pricing"]),
        (
            "docs/leaderboard.md",
            ["leaderboard_ipd", "leaderboard_rps", "leaderboard_coin"],
        ),
    ],
)
def test_a_pages_leaderboards_are_those_of_the_reports(page, studies):
    def leaderboards(path):
        blocks = path.read_text("utf-8").split("\n\n")
        return [block.strip() for block in blocks if "| Seen learners |" in block]

    reports = [leaderboards(RESULTS / study / "report/report.md") for study in studies]
    assert [[table] for table in leaderboards(ROOT / page)] == reports


@pytest.mark.parametrize(
    ("study", "minutes"),
    {
        "leaderboard_ipd": 3,
        "leaderboard_rps": 3,
        "leaderboard_coin": 5,
        "leaderboard_pricing": 2,
        "shaping_ipd": 1.5,
        "shaping_rps": 1.5,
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
    header, _ = load_archive(shipped_file(name), "agent")
    assert (header["algo"], header["seed"]) == (best["algo"], best["seed"])
    assert with_defaults(header["config"]) == with_defaults(best["config"])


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


def test_the_arenas_tables_are_its_reports_and_have_every_script_and_shipped_agent():
    def tables(path):
        return {x.strip() for x in path.read_text("utf-8").split("\n\n") if "| Arena score |" in x}

    assert tables(ROOT / "docs/arena.md") == tables(RESULTS / "arena/report/report.md")
    played = {(run.results["env"], run.results["algo"]) for run in find_runs([RESULTS / "arena"])}
    games = [game for game in SCRIPTS if "arena" in GAMES[game].population_names]
    scripts = {(game, name) for game in games for name in SCRIPTS[game]}
    shipped = set(SHIPPED_AGENTS) - set(CHOSEN_FROM)  # Those played there in their own study.
    assert played == scripts | {(games_of(name)[0], name) for name in shipped}


@pytest.mark.parametrize("path", sorted(RESULTS.glob("roshambo/*.json")), ids=lambda p: p.stem)
def test_the_roshambo_table_has_each_committed_result(path):
    found = json.loads(path.read_text("utf-8"))
    figures = [*found["all_bots"].values(), found["test_bots"]["aggregate"]]
    losses = sum(total < 0 for total in found["returns"].values())
    row = f"| `{found['agent']}` | {' | '.join(f'{x:.1f}' for x in figures)} | {losses} |"
    assert row in (ROOT / "docs/arena.md").read_text("utf-8")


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


@pytest.mark.parametrize("game", ["ipd", "rps"])
def test_each_row_of_meta_mapgs_ablations_is_its_committed_result(game):
    page = (ROOT / "docs/algorithms.md").read_text("utf-8").replace("−", "-")
    (league,) = group_runs(find_runs([RESULTS / f"league_parts_{game}"]))
    assert len(league.methods) == 4
    columns = league.types[:6], ["policy_gradient"], ["q_learning"], league.types[6:]
    for method in league.methods:
        settings = [
            part.partition("=")[2].lower() for part in method.runs[0].folder.path.parts[-4:-2]
        ]
        cells = [f"{method.auc_against(types):z.2f}" for types in columns]
        assert f"| {' | '.join(settings + cells)} |" in page


def test_no_other_page_has_an_interval_that_nothing_checks():
    pages = [page for page in ROOT.glob("docs/*.md") if INTERVAL.search(page.read_text("utf-8"))]
    assert sorted(page.stem for page in pages) == ["leaderboard", "results"]


@pytest.mark.parametrize("report", sorted(RESULTS.glob("*/report")), ids=lambda p: p.parent.name)
def test_a_committed_report_has_its_studys_tables(report):
    folders = [report.parent]
    if report.parent.name == "ipd_batch_size":
        runs = RESULTS.glob("ipd_default/ipd/*/seed?/results.json")
        folders += sorted(run for run in runs if run.parts[-3] != "meta_mapg_om")
    if game := LEADERBOARDS.get(report.parent.name):
        folders.append(RESULTS / "arena" / game)
    interval = (
        None
        if re.search("league|leaderboard|arena|sparring|diplomat", report.parent.name)
        else "seeds"
    )
    tables = markdown(group_runs(find_runs(folders), interval))
    assert tables in (report / "report.md").read_text("utf-8")


def test_a_committed_report_names_its_runs_from_the_projects_root():
    for table in RESULTS.glob("*/report/runs.csv"):
        rows = csv.DictReader(table.read_text("utf-8").splitlines())
        assert all(row["folder"].startswith("benchmarks/results/") for row in rows), table


def test_only_the_plots_that_a_page_shows_are_committed():
    shown = {
        (page.parent / link).resolve()
        for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]
        for link in re.findall(r"!\[[^]]*\]\(([^)]+)\)", page.read_text("utf-8"))
    }
    assert {x for x in RESULTS.resolve().rglob("*") if x.suffix in (".png", ".gif")} == shown


def last_batch_on_pricing(label, folders):
    files = sorted(RESULTS.glob(f"pricing_q_learners/pricing/{folders}/results.json"))
    tests = [json.loads(file.read_text("utf-8"))["test"] for file in files]
    curves = [x | x["measure_curves"] for x in tests]
    keys = "curve", "peer_curve", "mean_price", "buyers_surplus"
    cells = [f"{statistics.mean(x[key][-1] for x in curves):z.2f}" for key in keys]
    return f"| {label} | {' | '.join(cells)} |"


def rows_against_the_q_learner():
    rows = {f"Good Shepherd, seed {seed}": f"good_shepherd/seed{seed}" for seed in range(3)}
    rows |= {f"`{x}`": f"{x}/seed?" for x in ("threat", "undercut", "match", "best_reply")}
    return "\n".join(map(last_batch_on_pricing, rows, rows.values()))


def test_the_table_against_the_pricing_q_learner_has_the_committed_results():
    assert rows_against_the_q_learner() in (ROOT / "docs/pricing.md").read_text("utf-8")
