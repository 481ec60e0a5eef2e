"""Tells apart the versions of a user's game and peers that go by one name."""

import numpy as np

from marl_nonstationary_envs._support.fingerprints import fingerprint, generators_in
from marl_nonstationary_envs._support.global_generators import SavedGenerators
from marl_nonstationary_envs.chain.chain import Chain
from marl_nonstationary_envs.peers.network import random_actions
from marl_nonstationary_envs.task import Task

_PROBE_STEPS = 16


def task_fingerprint(task: Task) -> str | None:
    """A short hash of what a user's game, rule and agent peers do, or None if there are none.

    The population's hash covers the agents' code and data. Their play adds what no object shows,
    such as a file that they read as they go.
    """
    agents = getattr(task.population, "agents", None) or ()
    own = [index for index, agent in enumerate(agents) if not isinstance(agent, str | None)]
    rule = None if isinstance(task.peer_rule, str) else fingerprint(task.peer_rule)
    if not (own or rule or task.game.fingerprint):
        return None
    _ = task.personas.hash  # It is taken before any play, which may change what the agents hold.
    play = [_seeded_moves(task, i, agents[i]) for i in own if i not in task.personas.own_copies]
    return fingerprint([task.game.fingerprint, rule, play])


def _seeded_moves(task: Task, persona: int, agent: object) -> str | None:
    """A hash of a persona's first moves, or None if they depend on luck that has no seed."""
    generators = SavedGenerators(generators_in(agent))
    tries = set()
    for _ in range(2):
        with generators.seeded(0):
            tries.add(_first_moves(task, persona))
    return tries.pop() if len(tries) == 1 else None


def _first_moves(task: Task, persona: int) -> str:
    """A hash of the first steps of a chain, against an agent that plays at random."""
    rng, episodes = np.random.default_rng(0), task.episodes_per_update
    persona_peer = task.draw_peers(rng, first=persona)[0]
    chain, moves = Chain(task, rng, [persona_peer] * (task.n_players - 1)), []
    chain.begin(episodes)
    for _ in range(min(task.horizon, _PROBE_STEPS)):
        own = random_actions(task.game.action_spaces[0], episodes, rng, chain.masks())
        moves.append(np.round(chain.step([own]).actions[1], 3).tolist())
    return fingerprint(moves)
