"""The examples that train on `functional_env`."""

import copy

import jax
import numpy as np
import pytest
import torch
from helpers import results_of

from examples import jax_shaper, torch_ppo
from marl_nonstationary_envs import evaluate, functional_env, make_task
from meta_agents import Trainer, Workers, configure, load_agent

SIZES = {"episodes_per_update": 4, "horizon": 5, "chain_length": 2}
SETTINGS = {f"env.{name}": size for name, size in SIZES.items()}
JAX, TORCH = "examples.jax_shaper:JaxShaper", "examples.torch_ppo:TorchPPO"


@pytest.fixture(autouse=True)
def _quick_compiling():
    jax.config.update("jax_disable_most_optimizations", True)
    yield
    jax.config.update("jax_disable_most_optimizations", False)


@pytest.mark.parametrize(
    ("example", "backend", "rounds"), [(jax_shaper, "jax", 60), (torch_ppo, "torch", 30)]
)
def test_an_example_learns_to_defect_against_peers_that_cannot_learn(example, backend, rounds):
    task = make_task("ipd", peer_lr=0.0, **SIZES)
    agent = example.train(functional_env(task, backend), 0, rounds, 64)
    best = evaluate(lambda seen: np.ones_like(seen), task, "val", chains_per_persona=1).auc
    assert evaluate(agent, task, "val", chains_per_persona=1).auc == pytest.approx(best, abs=0.15)


@pytest.mark.parametrize(("algo", "extra_chains"), [(JAX, 1), (TORCH, 0)])
def test_an_example_runs_as_an_algorithm_and_counts_its_chains(cli, algo, extra_chains):
    settings = SETTINGS | {"train.chains": 7, "train.chains_per_step": 4, "train.test_chains": 1}
    flags = " ".join(f"--set {key}={value}" for key, value in settings.items())
    cli(f"run --algo {algo} --env ipd --workers 1 --out run {flags}")
    assert results_of("run")["train"]["lookahead_steps"] == extra_chains * 4 * 5 * 3
    assert hasattr(load_agent("run"), "act")


@pytest.mark.parametrize("algo", [JAX, TORCH])
def test_an_example_resumes_exactly(algo, tmp_path):
    budget = {"train.chains": 16, "train.chains_per_step": 4}
    trainer = Trainer(configure(algo, "ipd", settings=SETTINGS | budget))
    with Workers(1) as workers:
        for record in trainer.rounds(workers):
            if record["chains"] == 8:
                trainer.save_checkpoint(tmp_path / "half.npz")
        unbroken = copy.deepcopy(trainer.algorithm.state_dict())
        trainer.load_checkpoint(tmp_path / "half.npz")  # A new trainer would compile again.
        assert len(list(trainer.rounds(workers))) == 2
    np.testing.assert_equal(trainer.algorithm.state_dict(), unbroken)


def test_the_shapers_network_is_the_same_in_numpy():
    weights = jax_shaper.initial_weights(functional_env("ipd", "jax"), jax.random.key(0))
    memory, states = np.random.default_rng(0).normal(size=(3, 16)), np.array([0, 4, 2])
    in_numpy = jax_shaper.gru(jax_shaper.ShaperAgent(weights).weights, memory, states, np)
    for ours, theirs in zip(in_numpy, jax_shaper.gru(weights, memory, states), strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-5)


def test_ppos_return_spans_the_chain_and_leaves_out_its_first_batch():
    rewards, values = torch.tensor([100.0, 1.0, 2.0]), torch.tensor([4.0, 3.0, 1.0])
    # The errors are 0 + 3 − 4, 1 + 1 − 3 and 2 − 1, and each passes 0.8 of its sum back.
    assert torch_ppo.advantages_of(rewards, values).tolist() == pytest.approx([-1.16, -0.2, 1.0])
