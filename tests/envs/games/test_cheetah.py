import copy
import json
import subprocess
import sys

import gymnasium
import numpy as np
import pytest
import torch
from helpers import ROOT, relative_error, teammate_log_probs

from marl_nonstationary_envs import Chain, Trajectory, evaluate, make_task
from marl_nonstationary_envs.games.cheetah.simulation import (
    CheetahEpisodes,
    OneCheetah,
    cheetah_model,
)


def test_two_legs_reproduce_half_cheetah_v5_step_for_step(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # Gymnasium's own cheetah writes a log file.
    reference = gymnasium.make("HalfCheetah-v5").unwrapped
    observation, _ = reference.reset(seed=3)
    ours = make_task("half_cheetah").game.start(1, np.random.default_rng(3))
    np.testing.assert_array_equal(ours.observations[0, 0], observation)
    batch = CheetahEpisodes(
        np.tile(reference.data.qpos, (3, 1)), np.tile(reference.data.qvel, (3, 1))
    )
    for torques in np.random.default_rng(0).uniform(-1.5, 1.5, (200, 2, 3, 3)):
        observation, reward, *_ = reference.step(torques[:, 1].clip(-1, 1).ravel())
        for episodes, actions, index in ((ours, torques[:, 1:2], 0), (batch, torques, 1)):
            np.testing.assert_allclose(episodes.step(actions)[:, index], reward, atol=1e-12)
            np.testing.assert_array_equal(episodes.observations[:, index], [observation] * 2)


def test_one_cheetah_is_a_batch_of_one_even_across_a_copy():
    rng = np.random.default_rng(0)
    for _ in range(3):  # Later ones reuse a simulation.
        start = rng.uniform(-0.1, 0.1, (2, 1, 9))
        one, batch = OneCheetah(*start), CheetahEpisodes(*start)
        for step, torques in enumerate(rng.uniform(-1.5, 1.5, (60, 2, 1, 3))):
            one = copy.deepcopy(one) if step == 40 else one
            np.testing.assert_array_equal(one.step(torques), batch.step(torques))
            np.testing.assert_array_equal(one.observations, batch.observations)
    np.testing.assert_array_equal(one.render("rgb_array", 0), batch.render("rgb_array", 0))


def test_the_model_is_the_expected_cheetah():
    model = cheetah_model()
    assert model.body_mass.sum() == pytest.approx(14)
    names = [model.joint(joint).name for joint in model.actuator_trnid[:, 0]]
    assert names == ["bthigh", "bshin", "bfoot", "fthigh", "fshin", "ffoot"]


def test_it_leaves_no_file_or_warning_and_needs_no_torch(tmp_path):
    program = """
import sys, gymnasium
env = gymnasium.make("marl_nonstationary_envs:PeerLearningHalfCheetah-v0", disable_env_checker=True,
                     render_mode="rgb_array")
env.reset(seed=0), env.step([9.0, -9.0, 9.0]), env.render()
assert "torch" not in sys.modules
"""
    done = subprocess.run([sys.executable, "-c", program], cwd=tmp_path, capture_output=True)
    assert (done.returncode, done.stdout, done.stderr) == (0, b"", b"")
    assert not list(tmp_path.iterdir())


def test_without_mujoco_the_message_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "mujoco.batch", None)
    with pytest.raises(ImportError, match=r'(?s)mujoco\.batch.*pip install "mujoco-core'):
        gymnasium.make("PeerLearningHalfCheetah-v0")


def test_the_peers_update_matches_autograd():
    task, rng = (
        make_task("half_cheetah", episodes_per_update=3, horizon=12),
        np.random.default_rng(0),
    )
    chain = Chain(task, rng)
    (peer,) = chain.peers
    seen = chain.play(lambda observations: rng.normal(size=(3, 3)))[1]
    parameters = torch.tensor(peer.parameters, requires_grad=True)
    log_probs = teammate_log_probs(parameters, seen)
    np.testing.assert_allclose(peer.score(seen).log_probs, log_probs.detach(), atol=1e-4)
    (torch.tensor(peer.weights(seen)) * log_probs).sum(0).mean().backward()
    assert (peer.lr, peer.reward_scale) == (0.005, 0.01)
    step = chain.peers[0].parameters - peer.parameters
    assert relative_error(step, 0.005 * parameters.grad.numpy()) < 1e-4


def test_a_teammate_acts_by_the_distribution_that_it_scores():
    task = make_task("half_cheetah", episodes_per_update=20, horizon=50)
    chain = Chain(task, np.random.default_rng(0))
    (peer,) = chain.peers
    seen = chain.play(lambda observations: np.zeros((20, 3)))[1]
    entropy = (peer.parameters[-3:] + np.log(2 * np.pi * np.e) / 2).sum()
    assert -peer.score(seen).log_probs.mean() == pytest.approx(entropy, abs=0.15)


def test_the_shipped_teammates_are_small_and_the_test_set_pulls_left_hardest():
    (shipped,) = ROOT.glob("packages/*/src/*/populations/teammates.npz")
    assert shipped.stat().st_size < 10e6
    returns = json.loads((ROOT / "benchmarks/results/teammates.json").read_text())["returns"]
    assert np.all(np.diff(np.reshape(returns[1:], (10, 50)).mean(axis=1)) > 0)
    assert min(returns[475:]) > max(returns[:301])
    settings = {"episodes_per_update": 1, "chain_length": 1, "peer_rule": "frozen"}
    val, test = (
        evaluate(lambda observation: np.zeros(3), "half_cheetah", split, **settings).auc
        for split in ("val", "test")
    )
    assert test < val < 0


def test_upside_down_is_the_share_of_episodes_that_end_on_their_back():
    observations = np.zeros((2, 5, 17))
    observations[0, :, 1] = np.pi  # Only the end counts.
    observations[1, :, 1] = [0.3, -3.0, 1.7, 2 * np.pi, -1.4]
    own = Trajectory(observations, np.zeros((2, 5, 3)), np.zeros((2, 5)))
    assert make_task("half_cheetah").game.measures([own]) == {"upside_down": 0.4}
    small = {"episodes_per_update": 1, "horizon": 2}
    scores = evaluate(lambda observation: np.zeros(3), "half_cheetah", **small)
    assert scores.to_dict()["measures"] == {"upside_down": 0}
    assert "measures" not in evaluate("tit_for_tat", "ipd", **small).to_dict()
