"""The time of one chain on one core, for several kinds of agent, the peers' learning included.

Run it on an idle machine: python benchmarks/speed/chains.py
"""

import statistics
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from marl_nonstationary_envs import Chain, make_task
from meta_agents import Config, FastChains, Round, Trainer, Workers, configure
from meta_agents.algorithms.meta import MetaLearner
from meta_agents.gradients.advantages import Returns
from meta_agents.gradients.reference import reference_meta_gradient, table_log_probs
from meta_agents.policies.layout import Layout
from meta_agents.policies.module import ModulePolicy
from meta_agents.policies.networks import LstmNetwork

CHAINS_AT_ONCE = 16


class OwnRecurrent(nn.Module):
    """A network for IPD, as a user would write it."""

    def __init__(self, core: nn.RNNBase) -> None:
        super().__init__()
        self.core, self.head = core, nn.Linear(core.hidden_size, 2)

    def forward(self, inputs: Tensor, state: Any) -> tuple[Tensor, Any]:
        memory, state = self.core(inputs, state)
        return self.head(memory), state


def own_mlp() -> nn.Module:
    """Two hidden layers of 64 units, with no memory."""
    return nn.Sequential(
        nn.Linear(5, 64), nn.ReLU(), nn.Linear(64, 64), nn.ReLU(), nn.Linear(64, 2)
    )


def median_milliseconds(function: Callable[[], object], repeats: int = 15) -> float:
    """The median time of a call. A first call, which may compile, is not counted."""
    function()
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        function()
        times.append(time.perf_counter() - start)
    return 1e3 * statistics.median(times)


def compiled_table(game: str) -> float:
    """A table in `FastChains`."""
    task = make_task(game)
    logits = np.random.default_rng(0).normal(size=(CHAINS_AT_ONCE, *task.game.persona_shape))

    def play() -> None:
        chains = FastChains(task, Round(task, 0, range(CHAINS_AT_ONCE), 0.0).starts())
        while not chains.done:
            chains.play_tables(logits)

    return median_milliseconds(play) / CHAINS_AT_ONCE


def numpy_table() -> float:
    """Tit-for-tat as a NumPy function in `Chain`, which needs no compiler."""
    task, replies = make_task("ipd"), np.array([0, 0, 1, 0, 1])

    def play() -> None:
        chain = Chain(task, np.random.default_rng(0))
        while not chain.done:
            chain.play(replies.take)

    return median_milliseconds(play)


def training_chain(workers: Workers, preset: str, policy: Any = None) -> float:
    """A chain of untrained Meta-MAPG on IPD, with its meta-gradient."""
    settings = {"train.chains_per_step": 1, "train.lr": 0.0}
    trainer = Trainer(configure("meta_mapg", "ipd", preset=preset, settings=settings), policy)
    return median_milliseconds(partial(next, trainer.rounds(workers)))


def plain_chain(config: Config, learner: MetaLearner) -> None:
    """A chain with `nn.LSTM` for policy and critic, and DiCE unrolled under autograd."""
    task, hidden, agent = config.task, config.policy.hidden, learner.agent()
    layout = Layout.of(task, config.policy)
    agent.policy = policy = ModulePolicy(LstmNetwork(*layout.sizes, hidden), layout)
    critic = LstmNetwork(layout.n_inputs, 1, hidden)
    ((chain, rng),) = Round(task, 0, range(1), 0.0).chains()
    starts = [policy.tensor(agent.start), policy.tensor(chain.peers[0].parameters)]
    parameters, batches = agent.start, []
    while not chain.done:
        batch = chain.play(policy.actor(parameters, task.horizon, task.episodes_per_update, rng))
        batches.append(batch)
        returns = Returns.of(batch[0], task.discount, task.reward_scale)
        if len(batches) > 1:
            values, _ = critic(policy.tensor(layout.features(batch[0].observations)))
            (values[..., 0] - policy.tensor(returns.returns)).square().mean().backward()
        step = policy.score(parameters, batch[0]).gradient(returns.weights())
        parameters = parameters + config.inner.lr * step
    players = [policy.log_probs, table_log_probs]
    reference_meta_gradient(task, batches, players, starts, policy.tensor(agent.lrs))


def main() -> None:
    paper = configure("meta_mapg", "ipd", preset="paper")
    torch.manual_seed(0)
    with Workers(1) as workers:
        default = partial(training_chain, workers, "default")
        rows: dict[str, Callable[[], float]] = {
            "A table in `FastChains`": partial(compiled_table, "ipd"),
            "The same in the Coin Game": partial(compiled_table, "coin_game"),
            "A table as a NumPy function in `Chain`": numpy_table,
            "Meta-MAPG's training, `default`": default,
            "The same with your own GRU": partial(default, OwnRecurrent(nn.GRU(5, 16))),
            "The same with your own LSTM": partial(default, OwnRecurrent(nn.LSTM(5, 24))),
            "The same with your own two-layer LSTM": partial(
                default, OwnRecurrent(nn.LSTM(5, 24, num_layers=2))
            ),
            "The same with your own MLP": partial(default, own_mlp()),
            "Meta-MAPG's training, `paper`": partial(training_chain, workers, "paper"),
            "The same in plain torch": partial(
                median_milliseconds, partial(plain_chain, paper, MetaLearner(paper)), 3
            ),
        }
        for label, measure in rows.items():
            print(f"| {label} | {measure():,.1f} |", flush=True)


if __name__ == "__main__":
    main()
