import copy

import gymnasium
import numpy as np
import pytest
import torch
from gymnasium.wrappers import TransformObservation
from sb3_contrib import RecurrentPPO
from stable_baselines3 import PPO
from stable_baselines3.common.torch_layers import FlattenExtractor
from stable_baselines3.common.vec_env import VecNormalize

from marl_nonstationary_envs import Population, evaluate, make_task
from meta_agents import train
from meta_agents.sb3 import PeerLearningVecEnv, SampledAgent

SMALL = {"episodes_per_update": 4, "horizon": 3, "chain_length": 1}
TIT_FOR_TAT = make_task("ipd", population="classic").personas.personas[0]
ROCK_HEAVY = [[0.7, 0.15, 0.15]] * 10


@pytest.mark.parametrize(
    ("name", "persona", "action", "best"),
    [("ipd", TIT_FOR_TAT, 0, 0.5), ("rps", ROCK_HEAVY, 1, 0.55)],
)
def test_ppo_finds_the_best_response_to_a_frozen_peer(name, persona, action, best):
    env = {
        "population": Population([persona]),
        "peer_rule": "frozen",
        "horizon": 50,
        "chain_length": 3,
    }
    budget = {"chains": 16, "chains_per_step": 1, "validate_every": 16, "entropy": 0.01}
    result = evaluate(train("ppo", name, settings={"env": env, "train": budget}), name, **env)
    assert result.action_frequencies["all"][0, 0, action] > 0.95
    assert result.curve.mean() == pytest.approx(best, abs=0.04)


@pytest.mark.parametrize(("whole", "ends"), [(False, [2, 5]), (True, [5])])
def test_the_vec_envs_copies_share_one_learning_peer(whole, ends):
    env = PeerLearningVecEnv("ipd", 4, chain_as_episode=whole, **SMALL)
    env.seed(0)
    env.reset()
    assert len(env.get_attr("peers")[0]) == 1
    steps = [env.step(np.array([0, 1, 0, 1])) for _ in range(6)]
    assert [t for t, step in enumerate(steps) if step[2].all()] == ends
    assert [t for t, step in enumerate(steps) if step[3][1]["peers_updated"]] == [2]
    observations, _, _, infos = steps[-1]
    assert not observations.any()
    assert infos[1]["TimeLimit.truncated"]
    assert infos[1]["terminal_observation"] == 3 + infos[1]["peer_actions"][0]


def test_scoring_samples_actions_and_repeats():
    model = PPO("MlpPolicy", PeerLearningVecEnv("rps"), device="cpu")
    first, second = (
        evaluate(SampledAgent(model.policy), "rps", population=[ROCK_HEAVY], horizon=5)
        for _ in "ab"
    )
    np.testing.assert_allclose(first.action_frequencies["all"][:, 0].mean(0), 1 / 3, atol=0.03)
    assert first.auc == second.auc


def test_recurrent_memory_spans_the_chain_and_global_generators_are_left_alone():
    before = torch.get_rng_state(), np.random.get_state()[1].copy()  # noqa: NPY002
    agent = train("recurrent_ppo", "ipd", preset="smoke", settings={"train.chains": 1})
    assert torch.equal(before[0], torch.get_rng_state())
    np.testing.assert_array_equal(before[1], np.random.get_state()[1])  # noqa: NPY002
    for player in (agent, SampledAgent(agent.policy, chain_as_episode=True)):
        memories = []
        for new_chain in (True, False, True):
            if new_chain:
                player.reset(np.random.default_rng(0))
            player.act(np.zeros(2, dtype=int), 0)
            memories.append(torch.as_tensor(player._memory[0]))
        assert torch.equal(memories[0], memories[2])
        assert not torch.equal(memories[0], memories[1])


@pytest.mark.parametrize("algo", ["ppo", "recurrent_ppo"])
def test_the_numpy_player_makes_the_moves_of_sb3s_policy(algo):
    settings = {"train.chains": 1, "train.lr": 0.1}
    quick = train(algo, "rps", preset="smoke", settings=settings)
    plain = SampledAgent(quick.policy, chain_as_episode=True)
    states = np.random.default_rng(0).integers(10, size=(30, 16))
    assert type(quick) is not SampledAgent

    def moves(agent):
        agent.reset(np.random.default_rng(1))
        return [agent.act(seen, step) for step, seen in enumerate(states)]

    for _ in range(2):
        np.testing.assert_array_equal(moves(quick), moves(plain))
    if algo == "recurrent_ppo":
        np.testing.assert_allclose(quick._memory, torch.cat(list(plain._memory)), atol=1e-5)


def normalised_model():
    env = VecNormalize(PeerLearningVecEnv("half_cheetah", 2, episodes_per_update=2, horizon=10))
    network = {"log_std_init": -20, "features_extractor_class": DropoutExtractor}
    model = PPO("MlpPolicy", env, n_steps=10, batch_size=20, n_epochs=1, policy_kwargs=network)
    model.policy.action_net.weight.data *= 50
    return model.learn(20), env


class DropoutExtractor(FlattenExtractor):
    def forward(self, observations):
        return torch.nn.functional.dropout(observations, training=self.training)


def test_a_model_is_scored_in_eval_mode_behind_its_normaliser():
    model, env = normalised_model()
    seen = np.random.default_rng(0).normal(size=(3, 17))
    agent = SampledAgent(model)
    actions = [each.act(seen, 0).clip(-1, 1) for each in (agent, copy.deepcopy(agent))]
    assert model.policy.training, "the user's model is left as it was"
    wanted, _ = model.predict(env.normalize_obs(seen), deterministic=True)
    np.testing.assert_allclose(actions, [wanted, wanted], atol=1e-5)


def test_preprocessing_that_scoring_cannot_see_is_refused(tmp_path):
    model, env = normalised_model()
    model.save(tmp_path / "model")
    loaded = PPO.load(tmp_path / "model")
    with pytest.raises(ValueError, match="normaliser="):
        SampledAgent(loaded)
    seen = np.ones((1, 17))
    np.testing.assert_allclose(
        SampledAgent(loaded, env).act(seen, 0), SampledAgent(model).act(seen, 0), atol=1e-5
    )
    flipped = TransformObservation(gymnasium.make("PeerLearningIPD-v0"), lambda s: 4 - s, None)
    with pytest.raises(ValueError, match="ObservationWrapper"):
        SampledAgent(PPO("MlpPolicy", flipped))


@pytest.mark.parametrize("whole_chains", [False, True])
def test_a_recurrent_model_keeps_its_memory_for_as_long_as_it_did_in_training(whole_chains):
    env = PeerLearningVecEnv("ipd", 4, chain_as_episode=whole_chains, **SMALL)
    model = RecurrentPPO("MlpLstmPolicy", env, policy_kwargs={"lstm_hidden_size": 4}, seed=0)
    agent, memories = SampledAgent(model), []
    for _ in range(2):
        agent.act(np.zeros(4, int), 0)
        memories.append(agent._memory[0])
    assert torch.equal(*memories) != whole_chains
    with pytest.raises(ValueError, match="chain_as_episode"):
        SampledAgent(model.policy)


def test_the_vec_env_reports_a_games_end_as_a_termination():
    env = PeerLearningVecEnv("classic/tictactoe-v3", 2, episodes_per_update=2, peer_lr=1)
    env.seed(0)
    env.reset()
    terminations = np.zeros(2, int)
    for _ in range(env.get_attr("task")[0].horizon):
        _, _, ended, infos = env.step(np.argmax(env.env_method("action_masks"), axis=1))
        terminations += ended & [not info["TimeLimit.truncated"] for info in infos]
    assert terminations.tolist() == [1, 1]


@pytest.mark.parametrize("algo", ["ppo", "recurrent_ppo"])
def test_both_ppos_train_and_are_scored_in_a_game_with_masks(algo, recwarn):
    settings = {"train.chains": 1, "env.peer_lr": 1, "env.episodes_per_update": 2}
    settings |= {"env.chain_length": 1, "env.horizon": 9}
    agent = train(algo, "classic/tictactoe-v3", preset="smoke", settings=settings)
    assert agent.act(np.zeros((1, 18), "f4"), 0, masks=np.eye(9, dtype=bool)[[4]]) == 4
    assert not [x for x in recwarn if "mask" in str(x.message)]
