"""Times one `paper` chain on IPD with its meta-gradient and critic, fast and plain.

Run it on an idle machine: python benchmarks/speed/meta_gradient.py
"""

import statistics
import time
from collections.abc import Callable
from functools import partial

import psutil
import torch

from meta_agents import Config, Round, Trainer, Workers, configure
from meta_agents.algorithms.meta import MetaLearner
from meta_agents.gradients.advantages import Returns
from meta_agents.gradients.reference import reference_meta_gradient, table_log_probs
from meta_agents.policies.layout import Layout
from meta_agents.policies.module import ModulePolicy
from meta_agents.policies.networks import LstmNetwork


def median_seconds(function: Callable[[], object], repeats: int) -> float:
    function()
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        function()
        times.append(time.perf_counter() - start)
    return statistics.median(times)


def one_pass(left: torch.Tensor, right: torch.Tensor, out: torch.Tensor) -> None:
    """The unit: 150 float32 products (64×64)·(64×256), one forward pass's recurrent arithmetic."""
    for _ in range(150):
        torch.mm(left, right, out=out)


def fast_chain(config: Config, learner: MetaLearner) -> None:
    (job,) = Round(config.task, 0, range(1), 0.0).chains()
    learner.estimator()(learner.optimiser.values, config.train.entropy, job)


def plain_chain(config: Config, learner: MetaLearner) -> None:
    """The same chain with `nn.LSTM` for policy and critic, and DiCE unrolled under autograd."""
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


def training_speed(config: Config, count: int) -> tuple[float, float]:
    """Chains per second of real training, and the largest worker's memory in MB."""
    with Workers(count) as workers:
        rounds = Trainer(config).rounds(workers)
        next(rounds)
        seconds = median_seconds(lambda: next(rounds), 12)
        sizes = [child.memory_info().rss for child in psutil.Process().children()]
    return config.train.chains_per_step / seconds, max(sizes, default=0) / 1e6


def main() -> None:
    config = configure("meta_mapg", "ipd", preset="paper")
    learner = MetaLearner(config)
    (one, _), (two, megabytes) = training_speed(config, 1), training_speed(config, 2)
    with Workers(1):
        matrices = torch.randn(64, 64), torch.randn(64, 256), torch.empty(64, 256)
        unit = median_seconds(partial(one_pass, *matrices), 200)
        print(f"one pass: {unit * 1e3:.2f} ms")
        for name, chain, repeats in (("fast", fast_chain, 20), ("plain", plain_chain, 3)):
            seconds = median_seconds(partial(chain, config, learner), repeats)
            print(f"{name} chain: {seconds:.3f} s, {seconds / unit:.0f} passes")
    print(f"training: {one:.2f} chains/s on one worker, {two:.2f} on two ({two / one:.2f} times)")
    print(f"memory of a worker: {megabytes:.0f} MB")


if __name__ == "__main__":
    main()
