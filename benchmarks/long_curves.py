"""Plays shipped agents and scripts along chains of 255 updates in IPD's league, and plots them.

    python benchmarks/long_curves.py

It keeps each finished curve, so running it again plays only what is missing.
"""

import json
from pathlib import Path

import numpy as np
from matplotlib.ticker import ScalarFormatter

from marl_nonstationary_envs import SCRIPTS, evaluate
from marl_nonstationary_envs.internal import write_atomically
from meta_agents import load_agent
from meta_bench.common.figures import legend_below, panels

CURVES = Path(__file__).parent / "results/long_curves.json"
UPDATES, PERSONAS = 255, 36
TITLES = {
    "lasting_ipd": "Meta-MAPG for endless chains",
    "meta_mapg_league_ipd": "Meta-MAPG",
    "league_ipd": "Tutor",
    "shaper_league_ipd": "Shaper",
    "m_fos_league_ipd": "M-FOS",
    "good_shepherd_league_ipd": "Good Shepherd",
    "extortioner": "extortioner",
    "tit_for_tat": "tit_for_tat",
}


def long_curve(name: str) -> list[float]:
    """The mean reward per step in each batch, against a balanced sample of the test personas."""
    agent = name if name in SCRIPTS["ipd"] else load_agent(name)
    result = evaluate(agent, "ipd", population="league", chain_length=UPDATES, personas=PERSONAS)
    return np.round(result.curve, 4).tolist()


def plot(curves: dict[str, list[float]]) -> None:
    with panels(CURVES.with_suffix(".png"), 1, size=(8, 4.4)) as (axes,):
        lines = []
        for name in TITLES:
            style = "--" if name in SCRIPTS["ipd"] else "-"
            width = 3 if name == "lasting_ipd" else 1.5
            lines += axes.plot(range(1, UPDATES + 1), curves[name][1:], style, linewidth=width)
        axes.axvline(7, color="black", linewidth=0.8)
        axes.set_xscale("log")
        axes.set_xticks([1, 3, 7, 15, 31, 63, 127, 255], minor=False)
        axes.set_xticks([], minor=True)
        axes.xaxis.set_major_formatter(ScalarFormatter())
        axes.set(xlabel="batch (peer updates so far)", ylabel="reward per step")
        axes.set_title("IPD's league, beyond the seven updates of its leaderboard")
        legend_below(axes, lines, list(TITLES.values()))


def main() -> None:
    curves = json.loads(CURVES.read_text("utf-8"))["curves"] if CURVES.exists() else {}
    for name in reversed([name for name in TITLES if name not in curves]):
        curves[name] = long_curve(name)
        write_atomically(CURVES, f"{json.dumps({'format': 1, 'curves': curves})}\n".encode())
    plot(curves)


if __name__ == "__main__":
    main()
