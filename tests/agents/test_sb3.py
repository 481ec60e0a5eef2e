import numpy as np
import pytest
import torch
from stable_baselines3 import PPO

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
    assert len(env.get_attr("peer_parameters")[0]) == 1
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
    memories = []
    for new_chain in (True, False, True):
        if new_chain:
            agent.reset(np.random.default_rng(0))
        agent.act(np.zeros(2, dtype=int), 0)
        memories.append(agent._memory[0])
    assert torch.equal(memories[0], memories[2])
    assert not torch.equal(memories[0], memories[1])
