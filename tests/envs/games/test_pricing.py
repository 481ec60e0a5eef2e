"""The market and the Q-learner of Calvano et al. (2020), against their known answers."""

import numpy as np
import pytest

from marl_nonstationary_envs import Chain, Population, PricingQLearner, evaluate, make_task
from marl_nonstationary_envs.games.pricing import logit_market as market
from marl_nonstationary_envs.internal import SeatedAgent

PAPERS_GRID = {"game_kwargs": {"prices": 15}}
NASH_PROFIT, MONOPOLY_PROFIT = 0.222927, 0.337490


def as_profit(gain):
    return NASH_PROFIT + gain * (MONOPOLY_PROFIT - NASH_PROFIT)


def test_the_two_benchmark_prices_are_the_equilibrium_and_the_joint_optimum():
    prices = np.linspace(1, 2.5, 150_001)
    against_nash = market.profits(np.array([prices, np.full_like(prices, market.NASH_PRICE)]))[0]
    together = market.profits(np.array([prices, prices]))[0]
    assert prices[against_nash.argmax()] == pytest.approx(market.NASH_PRICE, abs=1e-5)
    assert prices[together.argmax()] == pytest.approx(market.MONOPOLY_PRICE, abs=1e-5)
    assert [against_nash.max(), together.max()] == pytest.approx(
        [NASH_PROFIT, MONOPOLY_PROFIT], abs=1e-6
    )


def test_the_papers_grid_has_its_known_profits_and_best_replies():
    gains = make_task("pricing", **PAPERS_GRID).game.gains
    profits = as_profit(gains)
    assert profits.diagonal()[[0, 7, 13]] == pytest.approx([0.2035, 0.3039, 0.3375], abs=5e-5)
    assert [profits[0, 14], profits[14, 0]] == pytest.approx([0.35187, 0.09114], abs=5e-6)
    assert gains.argmax(axis=0).tolist() == [1, 1, 2, 2, 2, 3, 3, 4, 4, 5, 5, 5, 6, 6, 6]
    assert gains.mean() == pytest.approx(0.497, abs=5e-4)


def test_buyers_lose_what_the_audit_says_they_do():
    prices = np.array([[market.NASH_PRICE, market.MONOPOLY_PRICE]] * 2)
    assert market.buyers_surplus(prices) == pytest.approx([0.715, 0.327], abs=5e-4)


def test_a_score_comes_with_the_mean_price_and_the_buyers_surplus():
    highest = Population.of_agents({"highest": lambda seen: 14})
    sizes = {"episodes_per_update": 2, "horizon": 3, "chain_length": 1}
    result = evaluate(lambda seen: 0, "pricing", population=highest, **PAPERS_GRID, **sizes)
    assert as_profit(result.auc) == pytest.approx(0.35187, abs=5e-6)
    assert result.measures == pytest.approx(
        {
            "profit_gain": (result.auc + result.peer_curve[1]) / 2,
            "mean_price": (1.472927 + 1.924981) / 2,
            "buyers_surplus": 0.25 * np.log(1 + np.exp(4 * 0.5722784) + np.exp(4 * 0.0298136)),
        }
    )


@pytest.mark.parametrize(
    ("script", "prices", "replies"),
    [
        ("match", 15, list(range(15))),
        ("undercut", 15, [1, 1, 1, *range(1, 13)]),
        ("undercut", 5, [0, 0, 1, 2, 3]),
        ("best_reply", 15, [1, 1, 2, 2, 2, 3, 3, 4, 4, 5, 5, 5, 6, 6, 6]),
        ("threat", 15, [0] * 14 + [8]),
        ("threat", 5, [0, 0, 0, 0, 3]),
    ],
)
def test_a_script_answers_each_price_as_described(script, prices, replies):
    class Climbing:
        def act(self, observations, step):
            return np.full(len(observations), step % prices)

    sizes = {"episodes_per_update": 1, "horizon": prices + 1}
    task = make_task("pricing", game_kwargs={"prices": prices}, **sizes)
    chain = Chain(task, np.random.default_rng(0), [script])
    _, answers = next(SeatedAgent(Climbing(), task.game, task.sizes).play_through(chain))
    assert answers.actions[1:, 0].tolist() == replies


def seated_learners(task):
    """A learner in each seat, and the batches that they play."""
    first, chain = (
        PricingQLearner(decay=0.003),
        Chain(task, np.random.default_rng(0), [PricingQLearner(decay=0.003)]),
    )
    first.reset(np.random.default_rng(1))
    return first, chain, SeatedAgent(first, task.game, task.sizes).play_through(chain)


def test_the_learner_starts_from_its_value_against_a_random_rival():
    learner, _, _ = seated_learners(make_task("pricing", **PAPERS_GRID))
    assert as_profit(0.05 * learner.values[:, 0]) / 0.05 == pytest.approx(5.7898, abs=1e-4)


@pytest.mark.parametrize("seat", [0, 1])
def test_in_either_seat_its_table_is_that_of_the_papers_update_after_each_period(seat):
    task = make_task("pricing", episodes_per_update=1, horizon=1000, chain_length=1)
    first, chain, batches = seated_learners(task)
    play = next(batches)[seat]
    states, actions, rewards = (x[:, 0] for x in (play.observations, play.actions, play.rewards))
    following = [*states[1:], chain.observations[seat, 0]]
    learner = first if seat == 0 else chain.peers[0].agent

    def table_from(first_state):
        table = np.tile(task.game.gains.mean(axis=1) / 0.05, (26, 1))
        for t, state in enumerate([first_state, *states[1:]]):
            target = rewards[t] + 0.95 * table[following[t]].max()
            table[state, actions[t]] += 0.15 * (target - table[state, actions[t]])
        return table

    assert sum(np.allclose(learner.values, table_from(state)) for state in range(1, 26)) == 1


def test_the_test_personas_are_the_papers_learner_and_training_never_meets_it():
    population = make_task("pricing", population="q_learners").personas

    def traits(split):
        return {population.agents[index].traits[:3] for index in population.indices(split)}

    assert traits("test") == {(0.15, 0.95, 4e-6)}
    assert not traits("test") & (traits("train") | traits("val"))
    assert population.hash == "7f1bc149a8eeb6db"


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"game_kwargs": {"prices": 1}}, "prices"),
        ({"game_kwargs": {"price": 5}}, "prices"),
        ({"game_kwargs": {"prices": 26}}, "q_learners"),
    ],
)
def test_a_market_that_cannot_be_played_is_refused(settings, words):
    with pytest.raises(ValueError, match=words):
        evaluate("match", "pricing", **settings)


def test_the_learner_refuses_another_game():
    with pytest.raises(ValueError, match="matrix game"):
        evaluate(PricingQLearner(), "coin_game")


def test_in_another_matrix_game_it_learns_from_that_games_rewards_even_in_single_periods():
    peers = Population.of_agents({"q": PricingQLearner(discount=0, fit_to_chain=True)})
    payoffs = {"per_seat": [[[0, 0], [0, 0]], [[1, 0], [-9, 0]]]}  # Only experience favours 0.
    sizes = {"episodes_per_update": 200, "horizon": 1, "chain_length": 7, "chains_per_persona": 1}
    result = evaluate(lambda seen: 0, "matrix_game", payoffs=payoffs, population=peers, **sizes)
    assert result.peer_curve[-1] > 0.95
