"""Meta-MAPG for chains with no known end."""

import dataclasses
import tracemalloc

import numpy as np
import pytest
import torch
from helpers import RecordedChain, relative_error, results_of
from helpers import estimate as estimate_of

from marl_nonstationary_envs import Chain, make_task
from marl_nonstationary_envs.white_box import policy_gradient_weights
from meta_agents import configure, train
from meta_agents.algorithms.meta import MetaEstimator
from meta_agents.configuration.settings import UNBIASED
from meta_agents.gradients.endless import EndlessSettings
from meta_agents.gradients.reference import reference_meta_gradient, table_log_probs
from meta_agents.policies.table import TablePolicy

START = np.random.default_rng(0).normal(size=(5, 2))


def estimate(chain, lrs, **endless):
    estimator = MetaEstimator(TablePolicy(), UNBIASED, endless=EndlessSettings(**endless))
    values = {"policy": START, "log_lrs": np.log(lrs)}
    return estimator(values, 0.0, (chain, np.random.default_rng(1)))


def new_chain(kind=Chain, **settings):
    task = make_task("ipd", **{"episodes_per_update": 8, "horizon": 6} | settings)
    return kind(task, np.random.default_rng(0))


def test_a_window_as_long_as_the_chain_changes_nothing():
    whole, windowed = (estimate(new_chain(), [0.1] * 7, window=window) for window in (0, 7))
    np.testing.assert_equal(whole, windowed)


def test_if_nobody_learns_the_windows_add_up_to_every_batchs_policy_gradient():
    chain = new_chain(RecordedChain, peer_rule="frozen")
    found = estimate(chain, [1e-300] * 3, window=3).gradients["policy"]
    gradients = [
        TablePolicy().score(START, own).gradient(policy_gradient_weights(own, 0.96))
        for own, _ in chain.batches[1:]
    ]
    np.testing.assert_allclose(found, np.sum(gradients, axis=0), atol=1e-9)


def test_a_step_sizes_gradient_gathers_all_the_updates_that_share_it():
    shared = estimate(new_chain(), [0.1], decay=0.5).gradients
    apart = estimate(new_chain(), 0.1 * 0.5 ** np.arange(7)).gradients
    np.testing.assert_allclose(shared["policy"], apart["policy"], rtol=1e-4)
    np.testing.assert_allclose(shared["log_lrs"], [apart["log_lrs"].sum()], rtol=1e-4)


def test_the_gradient_through_forgetting_is_autograds():
    chain = new_chain(RecordedChain, chain_length=4)
    starts = [torch.tensor(x) for x in (START, chain.peers[0].parameters)]
    found = estimate(chain, [0.5] * 4, forgetting=0.3).gradients
    lrs = torch.full((4,), 0.5, dtype=torch.float64)
    arguments = chain.task, chain.batches, [table_log_probs] * 2, starts, lrs
    by_policy, by_lrs = reference_meta_gradient(*arguments, forgetting=0.3)
    np.testing.assert_allclose(found["policy"], by_policy, rtol=1e-4)
    np.testing.assert_allclose(found["log_lrs"], 0.5 * by_lrs, rtol=1e-4)
    assert relative_error(found["policy"], reference_meta_gradient(*arguments)[0].numpy()) > 0.05


def test_the_shaping_weight_scales_what_the_peers_learning_adds():
    def gradient(weight, algo="meta_mapg"):
        settings = dataclasses.replace(UNBIASED, shaping_weight=weight)
        chain = new_chain(chain_length=1)
        return estimate_of(algo, TablePolicy(), START, 0.1, chain, 0, settings)["policy"]

    without, usual = gradient(1, "meta_pg"), gradient(1)
    assert relative_error(without, usual) > 0.05
    np.testing.assert_allclose(gradient(3), without + 3 * (usual - without), atol=1e-5)


def test_memory_does_not_grow_with_the_chain():
    def peak(chain_length, window):
        chain = new_chain(chain_length=chain_length, episodes_per_update=64, horizon=30)
        tracemalloc.start()
        estimate(chain, [0.01], window=window)
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    estimate(new_chain(), [0.01])  # This loads the kernels.
    assert peak(60, 5) < 1.2 * peak(15, 5) < peak(60, 0) / 3


def test_lengths_are_log_uniform():
    settings, rng = EndlessSettings(shortest=4), np.random.default_rng(0)
    lengths = np.array([settings.draw_length(63, rng) for _ in range(4000)])
    assert (lengths.min(), lengths.max()) == (4, 63)
    np.testing.assert_allclose(np.histogram(lengths, [4, 8, 16, 32, 64])[0], 1000, rtol=0.1)


def test_only_the_updates_that_every_chain_has_learn_a_step_size_of_their_own():
    settings = {"env.chain_length": 6, "endless.shortest": 2, "endless.window": 4}
    assert len(train("meta_mapg", "ipd", preset="smoke", settings=settings).lrs) == 2


def test_the_agents_steps_fade_at_test_time():
    agent = train("meta_mapg", "ipd", preset="smoke", settings={"endless.decay": 0.5})
    chain, moves = new_chain(chain_length=30), []
    agent.reset(np.random.default_rng(0))
    for _ in range(30):
        before = agent.parameters
        agent.update(chain.play(lambda seen: agent.act(seen, 0))[0])
        moves.append(np.abs(agent.parameters - before).max())
    assert 0 < moves[-1] < 1e-6 * moves[0]


def test_an_agent_that_forgets_comes_back_to_its_start():
    settings = {"endless.decay": 0.5, "endless.forgetting": 0.5}
    agent, distances = train("meta_mapg", "ipd", preset="smoke", settings=settings), []
    chain = new_chain(chain_length=30)
    while not chain.done:
        chain.play(agent)
        distances.append(np.abs(agent.parameters - agent.start).max())
    assert distances[-1] < 1e-4 * distances[0]


def test_a_run_counts_only_the_steps_that_it_played(cli):
    flags = "--set env.chain_length=8 --set endless.shortest=1 --workers 1"
    cli(f"run --algo meta_mapg --env ipd --preset smoke --out run {flags}")
    batches, left = divmod(results_of("run")["train"]["env_steps"], 8 * 20)
    assert not left
    assert 12 * 2 <= batches < 12 * 7


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"endless.shortest": 8}, "at most the 7 updates"),
        ({"endless.window": 2, "gradient.estimator": "theorem"}, "needs whole chains"),
    ],
)
def test_settings_that_cannot_work_are_refused(settings, message):
    with pytest.raises(ValueError, match=message):
        configure("meta_mapg", "ipd", settings=settings)
