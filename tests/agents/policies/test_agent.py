"""Trained agents outside the loop that trained them."""

import copy
import random

import numpy as np
import pytest
import torch

from marl_nonstationary_envs import Chain, Trajectory, evaluate, make_task
from meta_agents import load_agent, train


@pytest.mark.parametrize("widths", [[1] * 4, [2, 2], [4]])
def test_an_update_depends_on_its_trajectory_and_not_on_what_was_played_last(widths):
    agent, task = load_agent("meta_mapg_rps"), make_task("rps", episodes_per_update=4)
    chain = Chain(task, np.random.default_rng(0))
    agent.reset(np.random.default_rng(1))
    for width in widths:
        seen = chain.begin(width)
        for step in range(task.horizon):
            seen = chain.step([agent.act(seen[0], step)]).observations
    own = Trajectory(*(array[:, ::-1] for array in chain.last_batch[0]))
    fresh = load_agent("meta_mapg_rps")
    for each in (agent, fresh):
        each.update(own)
    np.testing.assert_array_equal(agent.parameters, fresh.parameters)
    assert (agent.parameters != agent.start).any()


def test_episodes_that_change_in_number_are_refused_and_a_stuck_step_is_harmless():
    agent = load_agent("meta_mapg_rps")
    for _ in range(400):
        agent.act(np.zeros(3, dtype=int), 1)
    with pytest.raises(ValueError, match=r"must have shape \(3,\)"):
        agent.act(np.zeros(1, dtype=int), 1)


def test_copies_of_an_unseeded_agent_act_differently():
    agent = train("reinforce", "rps", preset="smoke", settings={"train.chains": 1})
    first, second = (copy.deepcopy(agent).act(np.zeros(200, dtype=int), 0) for _ in range(2))
    assert (first != second).any()


def test_lola_looks_ahead_in_the_game_that_it_is_playing():
    settings = {"policy.kind": "tabular", "inner.lr": 1.0, "lola.lookaheads": 1, "train.chains": 1}
    agent = train("lola_dice", "ipd", preset="smoke", settings=settings)
    sizes = {"horizon": 20, "episodes_per_update": 16, "chains_per_persona": 1}
    result = evaluate(agent, "matrix_game", payoffs=[[1, 1], [-1, -1]], **sizes)
    assert result.curve[-1] > 0.85


def test_personas_that_training_met_are_not_held_out(tmp_path):
    trained = train("reinforce", "ipd", preset="smoke", save_to=tmp_path / "agent.npz")
    for agent in (trained, load_agent(tmp_path / "agent.npz"), load_agent("meta_mapg_ipd")):
        usual, shifted = (
            evaluate(agent, "ipd", population=name, horizon=2, chains_per_persona=1)
            for name in ("standard", "ood")
        )
        assert (usual.held_out, shifted.held_out) == (True, False)
        assert shifted.overlap["train"] == 30


@pytest.mark.parametrize("algo", ["meta_mapg", "ppo"])
def test_training_and_loading_change_no_global_state(algo, tmp_path, monkeypatch):
    def state():
        numpy = np.random.get_state()[1:3]  # noqa: NPY002
        return torch.get_rng_state().numpy(), numpy, random.getstate(), torch.get_num_threads()

    before, reseeded = state(), []
    monkeypatch.setattr(torch.cuda, "manual_seed_all", reseeded.append)  # in place of a GPU
    train(algo, "ipd", preset="smoke", settings={"train.chains": 1}, save_to=tmp_path / "a.npz")
    load_agent(tmp_path / "a.npz")
    assert reseeded == []
    np.testing.assert_equal(state(), before)
