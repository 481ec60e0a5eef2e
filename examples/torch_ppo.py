"""Recurrent PPO across batches, in torch. Its memory and its return span a whole chain.

As in M-FOS (Lu et al., 2022), one step of PPO is one batch of the game. A GRU reads what happened
in the last batch, and its action is the table of logits that plays the next. From the project's
folder, this trains it on IPD's league and prints its validation score:

    python examples/torch_ppo.py [SEED]

`TorchPPO` gives the same method to `meta-bench run`, as docs/arrays.md shows.
"""

import copy
import sys
import time
from collections.abc import Mapping
from typing import ClassVar

import numpy as np
import torch
from torch import Tensor, nn

from marl_nonstationary_envs import ArrayStep, FunctionalEnv, Trajectory, evaluate, functional_env
from meta_agents import Config, Round

DEVICE, HIDDEN, EPOCHS, MINIBATCHES, CLIP, TRACE = "cpu", 64, 4, 4, 0.2, 0.8


class Network(nn.Module):
    def __init__(self, env: FunctionalEnv, seed: int) -> None:
        super().__init__()
        self.table = n_states, n_actions = env.n_states, env.n_actions
        torch.manual_seed(seed)
        self.gru = nn.GRU(n_states * (1 + 2 * n_actions), HIDDEN)
        self.actor, self.critic = nn.Linear(HIDDEN, n_states * n_actions), nn.Linear(HIDDEN, 1)
        self.log_std = nn.Parameter(torch.zeros(self.table))

    def forward(self, inputs: Tensor, memory: Tensor | None = None) -> tuple[Tensor, ...]:
        """The mean tables, the values and the memory, for inputs (batches, chains, features)."""
        hidden, memory = self.gru(inputs, memory)
        return 4 * self.actor(hidden).unflatten(-1, self.table), self.critic(hidden)[..., 0], memory

    def summary(self, states: Tensor, own: Tensor, other: Tensor) -> Tensor:
        """How often each state came up, and what the first two seats did in it, by chain.

        The arguments are (H, chains, K). Shares mean the same for any K, as counts would not.
        """
        (n_states, n), chains = self.table, torch.arange(states.shape[1], device=states.device)
        cells = ((chains[:, None] * n_states + states) * n + own) * n + other
        counts = cells.flatten().bincount(minlength=len(chains) * n_states * n * n)
        shares = counts.view(-1, n_states, n, n) / states[:, 0].numel()
        visits, moves = shares.sum((2, 3))[..., None], torch.cat([shares.sum(3), shares.sum(2)], 2)
        return 2 * torch.cat([visits.sqrt(), (moves - visits / n) / (visits + 0.01)], 2).flatten(1)

    def log_density(self, tables: Tensor, means: Tensor) -> Tensor:
        return torch.distributions.Normal(means, self.log_std.exp()).log_prob(tables).sum((2, 3))


@torch.no_grad()
def play(env: FunctionalEnv, network: Network, key: torch.Generator, chains: int) -> list[Tensor]:
    """The inputs, the tables and the mean rewards, each with the axes (L + 1, chains) first."""
    state, memory, batches = env.reset(key, chains), None, []
    inputs = torch.zeros(chains, network.gru.input_size, device=key.device)
    for _ in range(env.task.chain_length + 1):
        (means,), _, memory = network(inputs[None], memory)
        noise = torch.randn(means.shape, generator=key, device=key.device)
        tables, steps = means + network.log_std.exp() * noise, []
        edges = tables.softmax(-1).cumsum(-1)[..., :-1]  # An action counts the edges below a draw.
        for _ in range(env.task.horizon):
            rows = state.observations[..., None].expand(-1, -1, env.n_actions - 1)
            draws = torch.rand((*rows.shape[:2], 1), generator=key, device=key.device)
            state, step = env.step(key, state, (edges.gather(1, rows) <= draws).sum(-1))
            steps.append(step)
        played = ArrayStep(*map(torch.stack, zip(*steps, strict=True)))
        batches.append((inputs, tables, played.rewards[:, 0].mean((0, 2))))
        state, moves = env.learn(key, state, played), played.actions
        inputs = network.summary(played.observations[:, 0], moves[:, 0], moves[:, 1])
    return [torch.stack(field) for field in zip(*batches, strict=True)]


def advantages_of(rewards: Tensor, values: Tensor) -> Tensor:
    """GAE with no discount: A_ℓ = r_ℓ + V_ℓ₊₁ − V_ℓ + λ A_ℓ₊₁. The AUC leaves out r_0."""
    advantages = -values
    advantages[1:] += rewards[1:]
    for batch in reversed(range(len(rewards) - 1)):
        advantages[batch] += values[batch + 1] + TRACE * advantages[batch + 1]
    return advantages


def improve(
    env: FunctionalEnv, network: Network, adam: torch.optim.Adam, seed: int, chains: int, lr: float
) -> float:
    """Play new chains, take PPO's steps on them, and return their mean AUC."""
    adam.param_groups[0]["lr"] = lr
    key = torch.Generator(DEVICE).manual_seed(seed)
    inputs, tables, rewards = play(env, network, key, chains)
    with torch.no_grad():
        means, values, _ = network(inputs)
        before, advantages = network.log_density(tables, means), advantages_of(rewards, values)
        returns, gains = values + advantages, advantages / (advantages.std() + 1e-8)
    for _ in range(EPOCHS):
        for part in torch.randperm(chains, generator=key, device=DEVICE).chunk(MINIBATCHES):
            means, values, _ = network(inputs[:, part])
            ratio = (network.log_density(tables[:, part], means) - before[:, part]).exp()
            clipped = ratio.clamp(1 - CLIP, 1 + CLIP)
            gain = torch.min(ratio * gains[:, part], clipped * gains[:, part])
            adam.zero_grad()
            (0.25 * (values - returns[:, part]).square() - gain).mean().backward()
            nn.utils.clip_grad_norm_(network.parameters(), 1.0)
            adam.step()
    return rewards[1:].sum(0).mean().item()


class PPOAgent:
    """The trained network as an agent. It plays its mean table, and runs once in a batch."""

    def __init__(self, network: Network) -> None:
        self.network = copy.deepcopy(network).cpu().requires_grad_(False)

    def reset(self, rng: np.random.Generator) -> None:
        self.rng, self.memory = rng, None
        self._read(torch.zeros(1, self.network.gru.input_size))

    def act(self, observations: np.ndarray, step: int = 0) -> np.ndarray:
        logits = self.logits[observations]
        return (logits + self.rng.gumbel(size=logits.shape)).argmax(axis=1)

    def update(self, own: Trajectory, peers: list[Trajectory]) -> None:
        arrays = own.observations, own.actions, peers[0].actions
        self._read(self.network.summary(*(torch.tensor(x[:, None]) for x in arrays)))

    def _read(self, inputs: Tensor) -> None:
        means, _, self.memory = self.network(inputs[None], self.memory)
        self.logits = means[0, 0].numpy()


class TorchPPO:
    """The method as an algorithm for the runner. `--set` overrides its defaults."""

    defaults: ClassVar = {
        "train.episodes": 8,
        "train.chains": 102_400,
        "train.chains_per_step": 512,
        "train.validate_every": 51_200,
        "train.lr": 0.003,
    }

    def __init__(self, config: Config) -> None:
        if config.options or config.train.selves:
            raise ValueError("TorchPPO takes no options, and cannot meet its selves.")
        self.network = Network(functional_env(config.task), config.seed).to(DEVICE)
        self.adam, self.lr = torch.optim.Adam(self.network.parameters()), config.train.lr

    def train(self, round: Round) -> dict[str, float]:
        env = functional_env(round.task, "torch", device=DEVICE)
        seed, lr = int(round.rng().integers(2**32)), self.lr * (1 - round.progress)
        return {"auc": improve(env, self.network, self.adam, seed, len(round.indices), lr)}

    def agent(self) -> PPOAgent:
        return PPOAgent(self.network)

    def state_dict(self) -> dict[str, np.ndarray]:
        tensors = self.network.state_dict()
        for number, moments in self.adam.state_dict()["state"].items():
            tensors |= {f"training/{number}/{name}": x for name, x in moments.items()}
        return {key: x.numpy(force=True) for key, x in tensors.items()}

    def load_state_dict(self, state: Mapping[str, np.ndarray]) -> None:
        self.network.load_state_dict({k: torch.tensor(state[k]) for k in self.network.state_dict()})
        moments: dict[int, dict[str, Tensor]] = {}
        for key in state.keys() - self.network.state_dict().keys():
            _, number, name = key.split("/")
            moments.setdefault(int(number), {})[name] = torch.tensor(state[key])
        self.adam.load_state_dict(self.adam.state_dict() | {"state": moments})


def train(env: FunctionalEnv, seed: int, rounds: int = 200, chains: int = 512) -> PPOAgent:
    network = Network(env, seed).to(DEVICE)
    adam, rng = torch.optim.Adam(network.parameters()), np.random.default_rng(seed)
    for number in range(rounds):
        lr = 0.003 * (1 - number / rounds)
        auc = improve(env, network, adam, int(rng.integers(2**32)), chains, lr)
        if number % 20 == 0:
            print(f"Round {number}: training AUC {auc:.2f}")
    return PPOAgent(network)


if __name__ == "__main__":
    env = functional_env("ipd", "torch", device=DEVICE, population="league", episodes_per_update=8)
    agent = train(env, seed=int(sys.argv[1]) if sys.argv[1:] else 0)
    print(f"Trained in {time.process_time():.0f} core-seconds.")
    print(evaluate(agent, "ipd", "val", population="league"))
