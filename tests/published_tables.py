"""The manual's tables of scores, made from the committed results."""

import csv
import functools
import json
import statistics

from helpers import ROOT
from scipy import stats

from marl_nonstationary_envs.scoring.leaderboards import (
    MeanAuc,
    best_first,
    leaderboard_of,
    league_table,
)
from meta_agents.algorithms import METHODS
from meta_agents.algorithms.ready_made import LEAGUE_AGENTS
from meta_bench.common.summary import learner_groups
from meta_bench.report.cells import auc_cell, core_minutes, mean_auc
from meta_bench.report.grouping import find_runs, group_runs
from meta_bench.roshambo import PUBLISHED, Standing
from meta_bench.scorecard import ROWS

RESULTS = ROOT / "benchmarks/results"
# Read from the figures of Kim et al. (2021).
PAPERS_IPD = {"meta_mapg": 8.85, "lola_dice": -2.34, "meta_pg": -2.81, "reinforce": -3.04}
PAPERS_RPS = {
    "meta_mapg": 4.28,
    "lola_dice": 0.91,
    "no_own_learning": 0.0,
    "meta_pg": 1.06,
    "reinforce": 1.16,
}
PAPERS_PLAYERS = {3: {"meta_mapg": 1.45, "meta_pg": 0.64}, 4: {"meta_mapg": 1.10, "meta_pg": 0.73}}
PAPERS_CHEETAH = {"meta_mapg": 411, "reinforce": 225, "meta_pg": 414, "lola_dice": 148}
# From the notebook matrix.ipynb of Cooijmans, Aghajohari and Courville (2023).
PUBLISHED_EXACT = {
    "ipd": {
        ("naive", "naive"): -1.988,
        ("naive", "lola"): -1.377,
        ("naive", "m_maml"): -1.524,
        ("naive", "m_fos"): -2.023,
        ("lola", "naive"): -1.357,
        ("lola", "lola"): -1.041,
        ("lola", "m_maml"): -0.974,
        ("lola", "m_fos"): -1.023,
        ("m_maml", "naive"): -1.398,
        ("m_maml", "lola"): -1.290,
        ("m_maml", "m_maml"): -1.224,
        ("m_fos", "naive"): -0.560,
        ("m_fos", "lola"): -1.024,
        ("m_fos", "m_fos"): -1.006,
    },
    "chicken": {
        ("lola", "naive"): 0.377,
        ("naive", "lola"): -0.402,
        ("m_fos", "naive"): 0.970,
        ("m_fos", "lola"): -1.158,
    },
    "pennies": {
        ("lola", "naive"): -0.028,
        ("naive", "lola"): 0.028,
        ("m_fos", "naive"): 0.196,
        ("m_fos", "lola"): 0.189,
    },
}
LEAGUES = ("ipd", "rps", "coin_game")
SCORED = {
    "league_ipd": ("Tutor", "arena/ipd/league_ipd"),
    "arena_ipd": ("Diplomat", "sparring_ipd/ipd/diplomat"),
    "shaper_league_ipd": ("Shaper", "leaderboard_ipd/ipd/shaper"),
    "meta_mapg_league_ipd": ("Meta-MAPG", "leaderboard_ipd/ipd/meta_mapg"),
    "m_fos_league_ipd": ("M-FOS", "leaderboard_ipd/ipd/m_fos"),
    "late_defector": ("`late_defector`", "arena/ipd/late_defector"),
    "tit_for_tat": ("`tit_for_tat`", "arena/ipd/tit_for_tat"),
}
IPD_METHODS = ("meta_mapg", "meta_mapg_om", "late_defector", "lola_dice", "tit_for_tat")


def table(header, *rows):
    lines = [f"| {' | '.join(map(str, row))} |" for row in (header, *rows)]
    lines.insert(1, "|---" * len(header) + "|")
    return "\n".join(lines).replace(" -", " −").replace("(-", "(−")


@functools.cache
def row_of(seeds, interval=None):
    """The report's row of the seeds' folders that match a pattern."""
    files = sorted(RESULTS.glob(f"{seeds}/results.json"))
    ((row,),) = (condition.methods for condition in group_runs(find_runs(files), interval))
    return row


def over_seeds(runs, evaluation=None):
    row = row_of(f"{runs}/seed?" + (f"/evals/{evaluation}" if evaluation else ""), "seeds")
    assert len(row.runs) == 3
    return auc_cell(row)


def title(algo):
    return METHODS[algo].title if METHODS[algo].trains else f"`{algo}` (script)"


def figure(figures, algo):
    return f"{figures[algo]:.2f}" if algo in figures else ""


def leaderboard(game, columns, algos=None, steps=None):
    rows = leaderboard_of(game).rows_at(steps)
    lines = league_table([row for row in rows if not algos or row.names[-1] in algos])
    places = [lines[0].index(name) for name in ("Method", *columns) if name in lines[0]]
    return table(*([line[place] for place in places] for line in lines))


def full_leaderboard(game):
    return leaderboard(
        game, ("Seen learners", "Unseen learners", "Arena", "Worst AUC", "Core-minutes")
    )


def at_steps(game, steps):
    """The scripts have their rows among those of the presets, so only the best stands here."""
    rows = best_first(leaderboard_of(game).rows_at(steps))
    script = next(row for row in rows if not row.steps)
    algos = [row.names[-1] for row in rows if row.steps or row is script]
    columns = "Seen learners", "Unseen learners", "Worst seed", "Best at any budget"
    return leaderboard(game, columns, algos, steps)


def readmes_leaderboard():
    algos = "tutor", "shaper", "meta_mapg", "m_fos", "late_defector", "tit_for_tat", "ppo"
    columns = "Seen learners", "Unseen learners", "Worst seed", "Best at any budget"
    return leaderboard("ipd", columns, algos, 10**7)


def readmes_paper():
    rows = [
        [title(algo), over_seeds(f"paper_ipd/ipd/{algo}"), figure(PAPERS_IPD, algo)]
        + ([over_seeds(f"paper_rps/rps/{algo}")] if algo in PAPERS_RPS else [""])
        + [figure(PAPERS_RPS, algo)]
        for algo in ("meta_mapg", "late_defector", "lola_dice", "meta_pg", "reinforce")
    ]
    games = "IPD, ours", "IPD, the paper's", "RPS, ours", "RPS, the paper's"
    return table(["Method", *games], *rows)


def ipd():
    rows = [
        [
            title(algo),
            over_seeds(f"paper_ipd/ipd/{algo}"),
            over_seeds(f"paper_ipd/ipd/{algo}", "large"),
            figure(PAPERS_IPD, algo),
        ]
        for algo in (*IPD_METHODS, "meta_pg", "reinforce")
    ]
    return table(["Method", "AUC", "On `large`", "The paper"], *rows)


def other_peers():
    peers = {"slow": "Step size 0.3", "adam": "Adam", "q_learning": "Q-learning"}
    rows = [
        [title(algo), *(over_seeds(f"paper_ipd/ipd/{algo}", name) for name in peers)]
        for algo in ("meta_mapg", "lola_dice", "meta_pg")
    ]
    return table(["Method", *peers.values()], *rows)


def batch_sizes():
    runs = "paper_batch_size/ipd/env.episodes_per_update={}/{}"
    sizes = 4, 8, 16, 32
    rows = [[title(x), *(over_seeds(runs.format(k, x)) for k in sizes)] for x in PAPERS_IPD]
    return table(["Method", *(f"K = {k}" for k in sizes)], *rows)


def out_of_distribution():
    rows = []
    for algo in ("meta_mapg", "meta_pg"):
        row = row_of(f"paper_ood/ipd/{algo}/seed?")
        by_type = (f"{row.auc_against([label]):.2f}" for label in ("cooperating", "defecting"))
        rows.append([title(algo), over_seeds(f"paper_ood/ipd/{algo}"), *by_type])
    return table(["Method", "AUC", "Cooperating personas", "Defecting personas"], *rows)


def rps():
    rows = [[title(x), over_seeds(f"paper_rps/rps/{x}"), figure(PAPERS_RPS, x)] for x in PAPERS_RPS]
    rows.insert(1, ["Meta-MAPG, with 50 steps", over_seeds("paper_rps_short/rps/meta_mapg"), ""])
    return table(["Method", "AUC", "The paper"], *rows)


def players():
    runs = "paper_rps_players/rps/env.n_players={}/{}"
    rows = [
        [count, title(algo), over_seeds(runs.format(count, algo)), figure(figures, algo)]
        for count, figures in PAPERS_PLAYERS.items()
        for algo in figures
    ]
    return table(["Players", "Method", "AUC", "The paper"], *rows)


def cheetah():
    runs = "half_cheetah/half_cheetah/"
    rows = [[title(algo), over_seeds(runs + algo), x] for algo, x in PAPERS_CHEETAH.items()]
    return table(["Method", "AUC", "The paper"], *rows)


def cheetahs_league():
    runs = "half_cheetah_league/half_cheetah_league/"
    algos = "meta_pg", "lola_dice", "reinforce", "meta_mapg"
    return table(["Method", "AUC"], *([title(x), over_seeds(runs + x)] for x in algos))


def diplomats_parts():
    studies = {
        "Diplomat": "sparring_ipd/ipd/diplomat/seed?/evals/{}",
        "With no partners in training": "diplomat_on_league/ipd/diplomat/seed?/evals/{}",
        "With no teacher": "diplomat_no_teacher/ipd/diplomat/seed?/evals/{}",
    }
    types, rows = ["sb3_ppo", "sb3_a2c", "sb3_dqn", "axelrod", "itself"], []
    for name, seeds in studies.items():
        arena = row_of(seeds.format("arena"))
        trained_there = "on_league" in seeds
        league = row_of(seeds.partition("/evals")[0] if trained_there else seeds.format("league"))
        by_type = (f"{arena.auc_against([label]):z.2f}" for label in types)
        rows.append([name, auc_cell(arena), *by_type, f"{league.mean('test', 'auc'):.2f}"])
    return table(["Agent", "Arena score", *types, "League"], *rows)


def sparring():
    rows = [
        [title(algo)]
        + [auc_cell(row_of(f"sparring_{x}/{x}/{algo}/seed?/evals/arena")) for x in ("ipd", "rps")]
        for algo in ("shaper", "m_fos", "meta_mapg")
    ]
    return table(["Trained on `sparring`", "IPD's arena", "RPS's arena"], *rows)


def roshambo():
    files = [*sorted(RESULTS.glob("roshambo/*/*.json")), *sorted(RESULTS.glob("roshambo/*.json"))]
    rows = []
    for path in files:
        found = json.loads(path.read_text("utf-8"))
        seed = f", seed {found['seed']}" if path.stem.startswith("seed") else ""
        on_test_bots = f"{found['test_bots']['population_return']:.1f}"
        rows.append((f"`{found['agent']}`{seed}", Standing(**found["all_bots"]), on_test_bots))
    rows += [(f"{name} (published)", PUBLISHED[name], "") for name in ("greenberg", "iocainebot")]
    rows.sort(key=lambda row: -row[1].aggregate)
    cells = ([name, *(f"{x:.1f}" for x in standing), tested] for name, standing, tested in rows)
    return table(["Agent", "Return", "Exploitability", "Aggregate", "Return on test bots"], *cells)


def against_the_q_learner():
    runs = {f"Good Shepherd, seed {seed}": f"good_shepherd/seed{seed}" for seed in range(3)}
    runs |= {f"`{x}`": f"{x}/seed?" for x in ("threat", "undercut", "match", "best_reply")}
    rows, keys = [], ("curve", "peer_curve", "mean_price", "buyers_surplus")
    for label, seeds in runs.items():
        tests = [run.results["test"] for run in row_of(f"pricing_q_learners/pricing/{seeds}").runs]
        curves = [test | test["measure_curves"] for test in tests]
        rows.append([label, *(f"{statistics.mean(x[k][-1] for x in curves):z.2f}" for k in keys)])
    return table(["Agent", "Its Δ", "The learner's Δ", "Mean price", "Buyers' surplus"], *rows)


def methods_of(*folders):
    conditions = group_runs(find_runs([RESULTS / folder for folder in folders]))
    rows = [row for condition in conditions for row in condition.methods]
    return sorted(rows, key=lambda row: -row.mean("test", "auc"))


def per_step(row, types=()):
    (mean, margin, _), batches = mean_auc(row, types), len(row.first["test"]["curve"]) - 1
    return MeanAuc(mean / batches, None if margin is None else margin / batches)


def neural(game, study):
    rows = []
    for row in methods_of(study, f"neural_ready_made/{game}"):
        groups = learner_groups(row.first["test"]).values()
        seeds = ", ".join(f"{auc / 63:z.2f}" for auc in row.values("test", "auc"))
        trained = [seeds, f"{core_minutes(row):.1f}"] if row.first["train"]["chains"] else ["", ""]
        rows.append([row.league_name, *(per_step(row, types) for types in groups), *trained])
    return table(["Method", "Seen learners", "Unseen learners", "Each seed", "Core-minutes"], *rows)


def lasting():
    curve = row_of("lasting_ipd_255").first["test"]["curve"]
    stretches = {f"Batches {a} to {b}": curve[a : b + 1] for a, b in ((1, 7), (32, 63), (128, 255))}
    means = (f"{statistics.mean(x):.2f}" for x in stretches.values())
    return table(["Agent", *stretches], ["`lasting_ipd`", *means])


def in_the_arena(agent):
    """A shipped agent is the best-validated of the runs in its folder."""
    runs = [run.results for run in find_runs([RESULTS / SCORED[agent][1]])]
    in_arena = [results for results in runs if results["population"]["name"] == "arena"]
    test = max(in_arena, key=lambda results: results["val"]["auc"])["test"]
    own, other = (statistics.mean(test[curve][1:]) for curve in ("curve", "peer_curve"))
    return {"score": own, "peer_score": other}


def scorecards():
    cards = [
        json.loads((RESULTS / f"scorecards/{agent}/scorecard.json").read_text())["rows"]
        | {"arena": in_the_arena(agent)}
        for agent in SCORED
    ]
    rows = [
        [f"`{name}`", *(f"{x[name]['score']:z.2f} / {x[name]['peer_score']:z.2f}" for x in cards)]
        for name in ROWS
    ]
    worst = (f"{card['rivals']['worst_score']:z.2f}" for card in cards)
    rows.insert(ROWS.index("rivals") + 1, ["The worst rival", *worst])
    return table(["Row", *(name for name, _ in SCORED.values())], *rows)


def specialists():
    aucs = json.loads((RESULTS / "specialists.json").read_text())["aucs"]
    tutor = row_of("leaderboard_ipd/ipd/tutor/seed?")
    rows = [[f"`{x}`", f"{auc:.2f}", f"{tutor.auc_against([x]):.2f}"] for x, auc in aucs.items()]
    return table(["Learner", "Its specialist", "Tutor, trained on all six"], *rows)


def on_the_full_league(game, name):
    """The test AUC of a script or a shipped agent, which is the best-validated of its runs."""
    files = [
        *RESULTS.glob(f"small_league/{game}/{name}/seed0/evals/league/results.json"),
        *RESULTS.glob(f"leaderboard_{game}/{game}/{LEAGUE_AGENTS.get(name, name)}/*/results.json"),
    ]
    runs = [run.results for run in find_runs(sorted(files))]
    return max(runs, key=lambda results: results["val"]["auc"])["test"]["auc"]


def small_league(game):
    rows = methods_of(f"small_league/{game}")
    small = [row for row in rows if row.first["population"]["name"] == "small_league"]
    full = [on_the_full_league(game, row.first["algo"]) for row in small]
    rank = stats.spearmanr([row.mean("test", "auc") for row in small], full).statistic
    cells = (
        [f"`{x.first['algo']}`", auc_cell(x), f"{y:z.2f}"] for x, y in zip(small, full, strict=True)
    )
    last = ["Spearman correlation", "", f"{rank:.2f}"]
    return table([f"In {game.upper()}", "Small league", "Full league"], *cells, last)


def language_model():
    row = row_of("language_model")
    unparsed = f"{row.first['test']['measures']['unparsed']:.0%}"
    return table(["Model", "AUC", "Unparsed"], [row.name, auc_cell(row), unparsed])


def exact_cells(folder):
    lines = csv.DictReader((RESULTS / f"exact/{folder}/exact.csv").read_text().splitlines())
    return {(x["agent"], x["opponent"]): (float(x["final"]), float(x["mean"])) for x in lines}


def exact(game):
    """Each cell has our final value, and in brackets any published one."""
    cells, published = exact_cells(game), PUBLISHED_EXACT[game]
    names = list(dict.fromkeys(agent for agent, _ in cells))

    def cell(pair):
        return f"{cells[pair][0]:z.2f}" + (f" ({published[pair]:.2f})" if pair in published else "")

    rows = ([f"`{agent}`", *(cell((agent, other)) for other in names)] for agent in names)
    return table([game.capitalize().replace("Ipd", "IPD"), *(f"`{x}`" for x in names)], *rows)


def sos():
    final, mean = exact_cells("sos")["sos", "sos"]
    return table(
        ["Two SOS learners", "Final", "Mean"],
        ["100 updates", f"{final:.2f} (-1.07)", f"{mean:.2f}"],
    )


TABLES = {
    "README.md": [readmes_leaderboard, readmes_paper],
    "docs/leaderboard.md": [
        *(functools.partial(at_steps, game, 10**7) for game in LEAGUES),
        functools.partial(at_steps, "ipd", 10**8),
        *(functools.partial(full_leaderboard, game) for game in LEAGUES),
    ],
    "docs/neural.md": [
        functools.partial(neural, "ipd", "neural_ipd"),
        functools.partial(neural, "coin_game", "neural_coin"),
        lasting,
    ],
    "docs/scorecard.md": [scorecards, specialists],
    "docs/language-models.md": [
        *(functools.partial(small_league, game) for game in ("ipd", "rps")),
        language_model,
    ],
    "docs/exact.md": [*(functools.partial(exact, game) for game in PUBLISHED_EXACT), sos],
    "docs/pricing.md": [functools.partial(full_leaderboard, "pricing"), against_the_q_learner],
    "docs/results.md": [
        *(ipd, other_peers, batch_sizes, out_of_distribution, rps, players),
        *(cheetah, cheetahs_league),
    ],
    "docs/diplomat.md": [diplomats_parts, sparring],
    "docs/arena.md": [roshambo],
}
