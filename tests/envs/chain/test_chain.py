import numpy as np
import pytest
from helpers import (
    EXACT_CASES,
    EXACT_IDS,
    exact_case_chain,
    relative_error,
    softmax,
    standard_errors_away,
)

from marl_nonstationary_envs import Chain, make_task
from marl_nonstationary_envs.white_box import TabularPolicy


@pytest.mark.parametrize("case", EXACT_CASES, ids=EXACT_IDS)
def test_mean_peer_update_is_the_exact_gradient(case):
    episodes, updates, rewards = 300_000 // case["horizon"], [], []
    for seed in range(12):
        chain = exact_case_chain(case, episodes, seed)
        rng = np.random.default_rng(100 + seed)
        actor = TabularPolicy().actor(
            np.array(case["agent_logits"]), case["horizon"], episodes, rng
        )
        before = chain.peers[0].parameters
        rewards.append(chain.play(actor)[0].rewards.mean())
        updates.append((chain.peers[0].parameters - before) / case["peer_lr"])
    assert standard_errors_away(updates, case["peer_gradient"]) < 3
    assert relative_error(np.mean(updates, axis=0), case["peer_gradient"]) < 0.04
    assert np.mean(rewards) == pytest.approx(case["agent_reward_per_step"], abs=0.004)


def test_peers_update_after_every_batch_but_the_last():
    task = make_task("ipd", episodes_per_update=4, horizon=5, chain_length=2)
    chain, changed = Chain(task, np.random.default_rng(0)), []
    while not chain.done:
        before = chain.peers[0].parameters
        chain.play(lambda observations: observations % 2)
        changed.append(not np.array_equal(before, chain.peers[0].parameters))
    assert changed == [True, True, False]
    with pytest.raises(RuntimeError, match="ended"):
        chain.begin()


def test_a_batch_played_in_parts_teaches_the_peer_all_of_it():
    task = make_task("ipd", episodes_per_update=6, horizon=4)
    chain = Chain(task, np.random.default_rng(0))
    peer, rewards = chain.peers[0], []
    for width in (1, 3, 2):
        chain.begin(width)
        rewards.append([chain.step([np.zeros(width, int)]).rewards[1] for _ in range(4)])
    seen = chain.last_batch[1]
    np.testing.assert_array_equal(seen.rewards, np.hstack(rewards))
    expected = peer.parameters + peer.policy_gradient(seen)
    np.testing.assert_allclose(chain.peers[0].parameters, expected)


def test_table_sampling_follows_the_probabilities():
    logits = np.array([[0.0, 1.0, -1.0], [-69.0, 0.0, -69.0], [2.0, -69.0, 0.0]])
    actor = TabularPolicy().actor(logits, 3, 40_000, np.random.default_rng(0))
    for state, wanted in enumerate(softmax(logits)):
        counts = np.bincount(actor(np.full(40_000, state)), minlength=3)
        np.testing.assert_allclose(counts / 40_000, wanted, atol=0.01)
        assert not counts[wanted < 1e-20].any()
