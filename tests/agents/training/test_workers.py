import multiprocessing
import os
import subprocess
import sys

import numpy as np
import pytest
from helpers import ROOT

from meta_agents import Trainer, Workers, configure

NOTEBOOK = """
import meta_agents
from torch import nn

class Mine(nn.Linear):
    pass

class Rule:
    def update(self, peer, trajectory):
        return peer.parameters

settings, module = {"env.peer_rule": Rule(), "train.chains": 4}, Mine(5, 2)
one, two = (
    meta_agents.train("meta_pg", "ipd", preset="smoke", settings=settings, policy=module, workers=n)
    for n in (1, 2)
)
assert (one.start == two.start).all()
"""
LATE_TORCH = """
from meta_agents import Trainer, Workers, configure

with Workers(1) as pool:
    trainer = Trainer(configure("ppo", "ipd", preset="smoke"))
    import torch

    torch.set_num_threads(2)
    next(trainer.rounds(pool))
    assert torch.get_num_threads() == 1
"""
CACHED_GAME = """
import functools, warnings
from gymnasium import spaces
from toy_games import Toy
from marl_nonstationary_envs import evaluate
from meta_agents import Workers

class Game(Toy):
    @functools.lru_cache(maxsize=None)
    def action_space(self, agent):
        return self.choices

    @functools.cached_property
    def choices(self):
        return spaces.Discrete(2)

with Workers(2) as pool, warnings.catch_warnings(record=True) as caught:
    result = evaluate(lambda _: 1, Game, "val", peer_lr=1, chain_length=1, workers=pool)
    pool.map(warnings.warn, ["A worker's warning reaches its parent."] * 2)
assert (result.auc, len(caught)) == (5, 1)
"""
THREAD = """
from concurrent.futures import ThreadPoolExecutor
from meta_agents import Workers

def is_flushed(_=None):
    return float("5e-324") * 2 == 0

with ThreadPoolExecutor(1) as thread:
    with Workers(1) as pool:
        assert pool.map(is_flushed, [0]) == [True]
        thread.submit(int).result()
    assert not thread.submit(is_flushed).result()
"""


@pytest.mark.parametrize(
    "program",
    [NOTEBOOK, LATE_TORCH, CACHED_GAME, THREAD],
    ids=["a notebook's classes", "torch loaded late", "a notebook's caches", "a new thread"],
)
def test_workers_cope_with(program):
    command = [sys.executable, "-c", program]
    done = subprocess.run(command, cwd=ROOT / "tests/data", capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_a_workers_error_keeps_its_words_even_if_it_cannot_be_pickled():
    def fail(_):
        class Unknown(Exception):
            def __init__(self, state, table):
                super().__init__(f"no {state} in {table}")

        raise Unknown("state", "table")

    with Workers(2) as pool:
        with pytest.raises(RuntimeError, match="Unknown: no state in table"):
            pool.map(fail, [0])
        with pytest.raises(ZeroDivisionError):
            pool.map(lambda x: 1 / x, [0])


def test_a_process_that_may_start_no_others_works_by_itself(monkeypatch):
    monkeypatch.setattr(multiprocessing.current_process(), "daemon", True)
    with Workers(2) as pool:
        assert pool.map(lambda _: os.getpid(), [0]) == [os.getpid()]


def test_methods_that_share_out_their_own_jobs_get_one_result_from_any_number_of_workers():
    sizes = {"train.chains": 100, "train.chains_per_step": 50, "env.horizon": 4}
    with Workers(1) as one, Workers(2) as two:
        for algo in ("tutor", "m_fos", "coala_pg"):
            config = configure(algo, "ipd", preset="smoke", settings=sizes)
            trainers = Trainer(config), Trainer(config)
            for trainer, workers in zip(trainers, (one, two), strict=True):
                list(trainer.rounds(workers))
            np.testing.assert_equal(*(trainer.algorithm.state_dict() for trainer in trainers))
