"""Times one `paper` chain on IPD with its meta-gradient and critic, in plain torch.

Run it on an idle machine: python benchmarks/speed/meta_gradient.py
"""

from functools import partial

from probes import median_seconds, one_pass

from meta_agents import Config, Round, Workers, configure
from meta_agents.algorithms.meta import MetaLearner
from meta_agents.gradients.advantages import Returns
from meta_agents.gradients.reference import reference_meta_gradient, table_log_probs
from meta_agents.policies.layout import Layout
from meta_agents.policies.module import ModulePolicy
from meta_agents.policies.networks import LstmNetwork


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
    config = configure("meta_mapg", "ipd", preset="paper")
    with Workers(1):
        unit = median_seconds(one_pass(), 200)
        seconds = median_seconds(partial(plain_chain, config, MetaLearner(config)), 3)
    print(
        f"one pass: {unit * 1e3:.2f} ms; plain chain: {seconds:.1f} s, {seconds / unit:.0f} passes"
    )


if __name__ == "__main__":
    main()
