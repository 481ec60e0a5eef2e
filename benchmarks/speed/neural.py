"""The time of a whole test against IPD's neural learners, on two cores.

Run it on an idle machine: python benchmarks/speed/neural.py
"""

import time

from marl_nonstationary_envs import evaluate, make_task
from meta_agents import load_agent

AGENT = "meta_mapg_league_ipd"
"""It takes a gradient step after each batch, which makes it one of our slower agents."""


def main() -> None:
    task, started = make_task("ipd", population="neural"), time.perf_counter()
    result = evaluate(load_agent(AGENT), task, workers=2, progress=False)
    seconds, steps = time.perf_counter() - started, len(result.chain_aucs) * task.steps_per_chain
    print(f"{AGENT}: {steps:,} steps in {seconds:.0f} s, or {steps / seconds:,.0f} a second")


if __name__ == "__main__":
    main()
