"""Agents that differ have different hashes, and one agent has one hash in every process."""

import logging
import os
import subprocess
import sys
from collections import deque
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import torch

from marl_nonstationary_envs import Population, make_task
from marl_nonstationary_envs._support.fingerprints import fingerprint
from marl_nonstationary_envs.scoring.task_fingerprints import task_fingerprint


def defined(source, value):
    """The object `agent` of a user's module, in whose source {} stands for the value."""
    namespace = {"__name__": "users_module"}
    exec(source.replace("{}", str(value)), namespace)
    return namespace["agent"]


@pytest.mark.parametrize(
    "make",
    [
        lambda x: SimpleNamespace(moves=deque([x])),
        lambda x: SimpleNamespace(file=Path(f"weights{x}.npy")),
        lambda x: SimpleNamespace(weights=torch.full((2,), x), moves={x, "a"}),
        lambda x: [[1] * x, *[1] * (2 - x)],
        partial(defined, "MOVE = {}\ndef agent(seen): return MOVE"),
        partial(defined, "def helper(): return {}\ndef agent(seen): return helper()"),
        partial(defined, "def agent(seen, *, move={}): return move"),
        partial(defined, "class A:\n def act(self, seen, step): return {}\nagent = A()"),
        partial(defined, "class A:\n move = {}\nclass B(A): pass\nagent = B()"),
        partial(defined, "class A:\n @property\n def move(self): return {}\nagent = A()"),
        partial(defined, "import functools\n@functools.cache\ndef agent(seen): return {}"),
    ],
)
def test_any_difference_in_code_or_data_changes_the_hash(make):
    assert fingerprint(make(1)) == fingerprint(make(1)) != fingerprint(make(2))


def test_comments_generators_and_other_loggers_do_not():
    source = "def agent(seen):\n    # {}\n    return 0"
    assert fingerprint(defined(source, 1)) == fingerprint(defined(source, 2))
    agent = SimpleNamespace(log=logging.getLogger("rival"), rng=np.random.default_rng())
    before = fingerprint(agent)
    logging.getLogger("another"), agent.rng.random()
    assert fingerprint(agent) == before


def test_the_hash_is_the_same_in_another_process():
    source = "import threading\nclass A:\n names = {'a', 'b', 'c'}\nagent = A(), threading.Lock()"
    program = f"{source}\nfrom {fingerprint.__module__} import *\nprint(fingerprint(agent))"
    env = os.environ | {"PYTHONHASHSEED": "5"}
    printed = subprocess.check_output([sys.executable, "-c", program], env=env, text=True)
    assert printed.strip() == fingerprint(defined(source, 0))


def test_a_tasks_hash_follows_what_its_peers_do(tmp_path):
    def of(agent):
        return task_fingerprint(make_task("ipd", population=Population.of_agents({"x": agent})))

    def reader(seen):
        return int((tmp_path / "move").read_text())

    hashes = []
    for move in "001":
        (tmp_path / "move").write_text(move)
        hashes.append(of(reader))
    assert hashes[0] == hashes[1] != hashes[2]
    for draw in (np.random.randint, lambda n: np.random.default_rng().integers(n)):
        assert len({of(lambda seen, draw=draw: draw(2)) for _ in range(2)}) == 1
    assert task_fingerprint(make_task("ipd", population="league")) is None


class Member:
    def __init__(self, group, number):
        self.group, self.number = group, number
        group.add(self)


def test_a_set_whose_members_refer_back_to_it():
    def hash_of(*numbers):
        group = set()
        for number in numbers:
            Member(group, number)
        return fingerprint(group)

    assert hash_of(1, 2) == hash_of(2, 1) != hash_of(1, 3)
