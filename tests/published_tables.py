"""The manual's tables of scores, made from the committed results."""

import functools
import json
import statistics

from helpers import ROOT

from marl_nonstationary_envs.scoring.leaderboards import leaderboard_of, league_table
from meta_agents.algorithms import METHODS
from meta_bench.report.cells import auc_cell
from meta_bench.report.grouping import find_runs, group_runs
from meta_bench.roshambo import PUBLISHED, Standing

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


def leaderboard(game, columns, algos=None):
    rows = [row for row in leaderboard_of(game).rows if not algos or row.names[-1] in algos]
    lines = league_table(rows)
    places = [lines[0].index(name) for name in ("Method", *columns) if name in lines[0]]
    return table(*([line[place] for place in places] for line in lines))


def full_leaderboard(game):
    return leaderboard(
        game, ("Seen learners", "Unseen learners", "Arena", "Worst AUC", "Core-minutes")
    )


def readmes_leaderboard():
    algos = "tutor", "diplomat", "shaper", "meta_mapg", "m_fos", "tit_for_tat", "ppo"
    return leaderboard("ipd", ("Seen learners", "Unseen learners", "Arena"), algos)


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


TABLES = {
    "README.md": [readmes_leaderboard, readmes_paper],
    "docs/leaderboard.md": [
        functools.partial(full_leaderboard, game) for game in ("ipd", "rps", "coin_game")
    ],
    "docs/pricing.md": [functools.partial(full_leaderboard, "pricing"), against_the_q_learner],
    "docs/results.md": [
        *(ipd, other_peers, batch_sizes, out_of_distribution, rps, players),
        *(cheetah, cheetahs_league),
    ],
    "docs/diplomat.md": [diplomats_parts, sparring],
    "docs/arena.md": [roshambo],
}
