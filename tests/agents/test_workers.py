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
UNGUARDED = """
from meta_agents import Workers

with Workers(2) as pool:
    pool.map(abs, [1, 2])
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


def test_a_missing_main_guard_is_named(tmp_path):
    (script := tmp_path / "script.py").write_text(UNGUARDED)
    done = subprocess.run([sys.executable, script], capture_output=True, text=True)
    (error,) = [line for line in done.stderr.splitlines() if line.startswith("ChildProcessError")]
    assert 'if __name__ == "__main__"' in error


def test_methods_that_share_out_their_own_jobs_get_one_result_from_any_number_of_workers():
    sizes = {"train.chains": 100, "train.chains_per_step": 50, "env.horizon": 4}
    with Workers(1) as one, Workers(2) as two:
        for algo in ("tutor", "m_fos", "coala_pg"):
            config = configure(algo, "ipd", preset="smoke", settings=sizes)
            trainers = Trainer(config), Trainer(config)
            for trainer, workers in zip(trainers, (one, two), strict=True):
                list(trainer.rounds(workers))
            np.testing.assert_equal(*(trainer.algorithm.state_dict() for trainer in trainers))
