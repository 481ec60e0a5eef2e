"""Scores any agent by the benchmark's one protocol."""

import itertools
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np

from marl_nonstationary_envs.chain import Chain
from marl_nonstationary_envs.checks import whole_number
from marl_nonstationary_envs.interfaces.encoding import Encoding
from marl_nonstationary_envs.seeding import random_stream
from marl_nonstationary_envs.task import Task, make_task
from marl_nonstationary_envs.trajectory import Trajectory


class Agent(Protocol):
    """An agent that plays the K episodes of a batch side by side.

    Only `act` is required. `evaluate` also uses these, where the agent has them:

    - `reset(rng)` before each chain: forget the last one, and draw all randomness from `rng`.
    - `update(own, peers)` after each batch but the last: learn from your `Trajectory` and a
      tuple of the peers'.
    - `inspect(peers)` before each batch but the last: get copies of the true `Peer`s. The
      result is then marked as white-box.
    - `lookahead_steps`, an attribute: the steps simulated privately since `reset`.
    - `observation_space`, an attribute: `evaluate` refuses a game that has another.
    """

    def act(self, observations: np.ndarray, step: int) -> np.ndarray:
        """Return K actions for K observations. `step` counts from 0 in each batch."""


class TypeScore(NamedTuple):
    """The scores against the personas of one type."""

    auc: float
    curve: np.ndarray


@dataclass(frozen=True, eq=False)
class Evaluation:
    """What `evaluate` measured. Scores are means over all chains.

    Attributes:
        auc: The curve summed over batches 1..L.
        curve: The agent's score in batches 0..L.
        by_type: Both of those for each type of the first peer.
        peer_curve: The peers' mean score in batches 0..L.
        action_names: A letter for each discrete action.
        action_frequencies: For each type, how often each seat chose each action, with shape
            (L + 1, players, actions). Empty for continuous actions.
        chain_aucs: The AUC of every chain, persona by persona.
        population: The population's name, version and hash.
        split: The split that was played.
        held_out: Whether the population has splits. If not, training meets these personas too.
        white_box: Whether the agent was shown the peers' parameters.
        lookahead_steps: The steps per chain that the agent simulated privately.
    """

    auc: float
    curve: np.ndarray
    by_type: dict[str, TypeScore]
    peer_curve: np.ndarray
    action_names: tuple[str, ...]
    action_frequencies: dict[str, np.ndarray]
    chain_aucs: np.ndarray
    population: dict[str, Any]
    split: str
    held_out: bool
    white_box: bool
    lookahead_steps: int

    @property
    def population_hash(self) -> str:
        return str(self.population["hash"])

    def __repr__(self) -> str:
        curve = np.round(self.curve, 2).tolist()
        return f"Evaluation(auc={self.auc:.2f}, curve={curve}, population={self.population})"

    def to_dict(self) -> dict[str, Any]:
        """The scores as plain values for JSON."""
        return {
            "auc": self.auc,
            "curve": self.curve.tolist(),
            "by_type": {
                label: {"auc": score.auc, "curve": score.curve.tolist()}
                for label, score in self.by_type.items()
            },
            "peer_curve": self.peer_curve.tolist(),
            "action_names": list(self.action_names),
            "action_frequencies": {
                label: np.round(table, 3).tolist()
                for label, table in self.action_frequencies.items()
            },
            "chains": len(self.chain_aucs),
            "population": dict(self.population),
            "split": self.split,
            "held_out": self.held_out,
            "white_box": self.white_box,
            "lookahead_steps": self.lookahead_steps,
        }


def evaluate(
    agent: Agent | Callable[[Any], Any],
    name: str | Task,
    split: str = "test",
    seed: int = 0,
    *,
    chains_per_persona: int | None = None,
    one_hot: bool = False,
    map_chains: Callable[..., Iterable[Any]] = map,
    **settings: Any,
) -> Evaluation:
    """Play the agent against every persona of a split.

    Each persona in turn is the first peer; any other peers are drawn from the same split.

    Args:
        agent: An `Agent`, or a function from one observation to one action.
        name: A game's name or Gymnasium id, or a `Task`.
        split: "train", "val" or "test". Never tune or select on "test".
        seed: Fixes the result, if the agent draws its randomness from the `rng` it is given.
        chains_per_persona: By default 4 in matrix games and 1 in HalfCheetah.
        one_hot: Give the agent its states as one-hot vectors.
        map_chains: A stand-in for `map`, such as a process pool's. It cannot change the result.
        **settings: Fields of `Task`.
    """
    build = name.replace if isinstance(name, Task) else partial(make_task, name)
    task = build(split=split, **settings)
    seed = whole_number(seed, "seed", 0)
    if chains_per_persona is None:
        chains_per_persona = 4 if task.discrete else 1
    repeats = range(whole_number(chains_per_persona, "chains_per_persona", 1))
    population = task.personas
    jobs = list(itertools.product(population.indices(task.split), repeats))
    player = _as_agent(agent)
    encoding = Encoding(task, one_hot)
    if (expected := getattr(player, "observation_space", None)) not in (None, encoding.space()):
        raise ValueError(
            f"The agent expects observations in {expected}, but here they are in "
            f"{encoding.space()}. Pass the game, n_players and one_hot that it was trained with."
        )
    play = partial(_play_chain, player, task, encoding, seed)
    outcomes = list(map_chains(play, jobs))

    scores = np.array([outcome.scores for outcome in outcomes])
    frequencies = np.array([outcome.frequencies for outcome in outcomes])
    types = np.array([population.types[persona] for persona, _ in jobs])
    groups = {str(label): types == label for label in dict.fromkeys(types)}
    overall = _type_score(scores)
    return Evaluation(
        auc=overall.auc,
        curve=overall.curve,
        by_type={label: _type_score(scores[rows]) for label, rows in groups.items()},
        peer_curve=scores[:, :, 1:].mean(axis=(0, 2)),
        action_names=task.game.action_names,
        action_frequencies={
            label: frequencies[rows].mean(axis=0) for label, rows in groups.items() if task.discrete
        },
        chain_aucs=scores[:, 1:, 0].sum(axis=1),
        population=population.identity(),
        split=task.split,
        held_out=population.splits is not None,
        white_box=hasattr(player, "inspect"),
        lookahead_steps=round(np.mean([outcome.lookahead_steps for outcome in outcomes])),
    )


class _Outcome(NamedTuple):
    scores: np.ndarray  # (L + 1, players)
    frequencies: np.ndarray  # (L + 1, players, actions)
    lookahead_steps: int


@dataclass
class _FunctionAgent:
    policy: Callable[[Any], Any]

    def act(self, observations: np.ndarray, step: int) -> np.ndarray:
        single = observations.tolist() if observations.ndim == 1 else observations
        return np.array([self.policy(observation) for observation in single])


def _as_agent(agent: Any) -> Agent:
    if not isinstance(agent, type):
        if hasattr(agent, "act"):
            return agent
        if callable(agent):
            return _FunctionAgent(agent)
    raise TypeError(
        "The agent must be an instance with a method act(observations, step), or a function "
        f"from an observation to an action, not {agent!r}."
    )


def _play_chain(
    agent: Any, task: Task, encode: Encoding, seed: int, job: tuple[int, int]
) -> _Outcome:
    persona, repeat = job
    rng, agent_rng = random_stream(seed, f"{task.split} chain {repeat}", persona).spawn(2)
    chain = Chain(task, rng, task.draw_peers(rng, first=persona))
    if hasattr(agent, "reset"):
        agent.reset(agent_rng)
    n_actions = len(task.game.action_names)
    scores = np.zeros((task.chain_length + 1, task.n_players))
    counts = np.zeros((*scores.shape, n_actions))
    for index in range(task.chain_length + 1):
        learns = index < task.chain_length
        if learns and hasattr(agent, "inspect"):
            agent.inspect(chain.peers)
        batch = _play_batch(agent, chain, encode)
        scores[index] = [task.game.score(seat.rewards) for seat in batch]
        if task.discrete:
            counts[index] = [np.bincount(seat.actions.ravel(), None, n_actions) for seat in batch]
        if learns and hasattr(agent, "update"):
            agent.update(batch[0]._replace(observations=encode(batch[0].observations)), batch[1:])
    return _Outcome(scores, counts / task.steps_per_batch, getattr(agent, "lookahead_steps", 0))


def _play_batch(agent: Agent, chain: Chain, encode: Encoding) -> tuple[Trajectory, ...]:
    steps = itertools.count()
    return chain.play(lambda observations: agent.act(encode(observations), next(steps)))


def _type_score(scores: np.ndarray) -> TypeScore:
    curve = scores[:, :, 0].mean(axis=0)
    return TypeScore(float(curve[1:].sum()), curve)
