"""Training on another task than the test: its lengths, and its hardest personas."""

import numpy as np
import pytest

from marl_nonstationary_envs import Population, Task, make_task
from marl_nonstationary_envs.functional.array_chains import ArrayChains
from meta_agents import Trainer, Workers, configure
from meta_agents.algorithms import METHODS
from meta_agents.training.hard_personas import lowest_of_each_type

LEARNERS = [name for name, method in METHODS.items() if method.trains]
KIND, MEAN = [[0.99, 0.01]] * 5, [[0.01, 0.99]] * 5
# Whatever an agent does in the prisoner's dilemma, it earns less against a defector.
PEERS = Population(
    [KIND, MEAN, MEAN, KIND, KIND, KIND],
    types=["one", "one", "other", "other", "one", "one"],
    splits=["train"] * 4 + ["val", "test"],
    rules=["frozen"] * 6,
)


def config_of(algo, **train):
    settings = {"env.population": PEERS, "train": train}
    return configure(algo, "ipd", preset="smoke", settings=settings)


@pytest.mark.parametrize("algo", LEARNERS)
def test_every_method_trains_at_those_lengths_and_against_the_hardest_alone(algo, monkeypatch):
    trainer, draw, met = (
        Trainer(config_of(algo, horizon=9, chain_length=1, hardest=0.5)),
        Task.draw_peers,
        set(),
    )

    def spy(task, *args, **options):
        peers = draw(task, *args, **options)
        met.add((task.split, bool(task.focus), task.horizon, peers[0].persona))
        return peers

    def spy_on_arrays(chains, places, states):
        task, drawn = chains.task, chains.peers.personas[places[0]].tolist()
        met.update((task.split, bool(task.focus), task.horizon, persona) for persona in drawn)
        return start(chains, places, states)

    start = ArrayChains.start
    monkeypatch.setattr(Task, "draw_peers", spy)
    monkeypatch.setattr(ArrayChains, "start", spy_on_arrays)
    with Workers() as pool:
        list(trainer.rounds(pool))
        test = trainer.test(pool)
    search = {("train", False, 9, persona) for persona in range(4)}
    training = {("train", True, 9, 1), ("train", True, 9, 2)}
    assert met == search | training | {("val", False, 20, 4), ("test", False, 20, 5)}
    assert trainer.config.training_task.chain_length == 1
    assert len(test.curve) == 3


def test_the_hardest_are_found_within_each_type():
    aucs, types = np.array([3, 1, 2, 9, 7, 8.0]), np.array(list("aaabbb"))
    assert lowest_of_each_type(aucs, types, 0.01).tolist() == [1, 4]
    assert lowest_of_each_type(aucs, types, 0.5).tolist() == [1, 2, 4, 5]
    assert len(lowest_of_each_type(np.zeros(100), np.zeros(100), 0.07)) == 7


def test_a_focus_never_reaches_another_split_or_population():
    task = make_task("ipd").focused_on([3])
    assert task.replace(horizon=5).drawn_personas.tolist() == [3]
    assert len(task.replace(split="val").drawn_personas) == 40
    assert len(task.replace(population="league").drawn_personas) == 600


def test_a_training_batch_that_cannot_fit_is_refused_at_once():
    settings = {"env.episodes_per_update": 10_000, "train": {"horizon": 100_000, "episodes": 0}}
    with pytest.raises(ValueError, match="One batch would take"):
        configure("reinforce", "ipd", settings=settings)
