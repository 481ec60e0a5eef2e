"""Repeats the main result of Calvano et al. (2020): the profit gain of two pricing Q-learners.

    python benchmarks/two_q_learners.py

A session ends once neither firm's greedy policy has changed for 100,000 periods. Its Δ is the mean
over both firms of the cycle that greedy play then enters.
"""

from functools import partial

import click
import numpy as np

from marl_nonstationary_envs import Chain, PricingQLearner, make_task, random_stream
from marl_nonstationary_envs.internal import SeatedAgent, Workers

PAPERS_GAIN = 0.849
STEADY_PERIODS = 100_000
TASK = make_task(
    "pricing",
    game_kwargs={"prices": 15},
    episodes_per_update=1,
    horizon=STEADY_PERIODS,
    chain_length=9999,
)


def cycle_gain(policies: list[np.ndarray], state: int) -> float:
    """The firms' mean Δ on the cycle that their policies (states,) reach from a state."""
    rules = TASK.game.transitions
    gains: dict[int, float] = {}
    while state not in gains:
        prices = [policy[view[state]] for policy, view in zip(policies, rules.views, strict=True)]
        pair = np.ravel_multi_index(prices, (len(TASK.game.action_names),) * 2)
        gains[state], state = rules.rewards[:, 0, pair].mean(), int(rules.successors[0, pair, 0])
    return float(np.mean(list(gains.values())[list(gains).index(state) :]))


def session(decay: float, seed: int, index: int) -> tuple[float, int]:
    """One session's Δ, and how many periods it took."""
    chain_rng, own_rng = random_stream(seed, "pricing session", index).spawn(2)
    chain = Chain(TASK, chain_rng, [PricingQLearner(decay=decay)])
    first = PricingQLearner(decay=decay)
    first.reset(own_rng)
    for own, _ in SeatedAgent(first, TASK.game, TASK.sizes).play_through(chain):
        firms = first, chain.peers[0].agent
        if min(firm.steady_periods for firm in firms) >= STEADY_PERIODS:
            gain = cycle_gain([firm.greedy for firm in firms], int(own.observations[-1, 0]))
            return gain, chain.chain_step * TASK.horizon
    raise click.ClickException(f"Session {index} did not settle in a billion periods.")


@click.command(help=__doc__)
@click.option("--sessions", type=click.IntRange(2), default=200, show_default=True)
@click.option("--decay", type=click.FloatRange(1e-7), default=4e-6, show_default=True, help="β.")
@click.option("--seed", type=click.IntRange(0), default=0, show_default=True)
@click.option("--workers", type=click.IntRange(1), default=2, show_default=True)
def main(sessions: int, decay: float, seed: int, workers: int) -> None:
    with Workers(workers) as pool:
        played = pool.lazy_map(partial(session, decay, seed), range(sessions))
        gains, periods = np.array(sorted(played)).T
    error = gains.std(ddof=1) / np.sqrt(sessions)
    print(f"Two Q-learners: Δ = {gains.mean():.3f}, with a standard error of {error:.3f}")
    print(f"Random play:    Δ = {TASK.game.transitions.rewards.mean():.3f}")
    print(f"The paper:      Δ = {PAPERS_GAIN} at β = 4e-06")
    print(f"The {sessions} sessions took {periods.mean():,.0f} periods on average.")


if __name__ == "__main__":
    main()
