"""Trains Diplomat: first its teacher as Tutor is trained, and then its gate by Q-learning."""

import copy
import dataclasses
from collections.abc import Mapping
from functools import partial

import numpy as np

from marl_nonstationary_envs import Task, random_stream
from marl_nonstationary_envs.internal import Adam, AgentPersona
from meta_agents.algorithms.diplomat.agent import DiplomatAgent
from meta_agents.algorithms.diplomat.features import PeerFeatures
from meta_agents.algorithms.diplomat.gate import (
    INITIAL_GAINS,
    Decisions,
    GateShape,
    gate_gradient,
    plan_values,
)
from meta_agents.algorithms.diplomat.repertoire import REPERTOIRES, TEACHER
from meta_agents.algorithms.tutor import TutorLearner
from meta_agents.configuration.config import Config
from meta_agents.policies.flat import random_flat
from meta_agents.training.fast_chains import quick_chain
from meta_agents.training.outer_step import rate_factor
from meta_agents.training.protocol import PRESENT_SELF, Round, Start
from meta_agents.training.rollouts import play_chain

_CHAINS_IN_A_JOB = 12
_CHAINS_IN_AN_UPDATE = 64
_CHAINS_KEPT = 12_000


class DiplomatLearner:
    def __init__(self, config: Config) -> None:
        self.config, whole, settings = config, REPERTOIRES[config.task.name], config.diplomat
        self._teacher = TutorLearner(config, whole.opening_table)
        self._repertoire = whole if settings.teacher_share else whole.without(TEACHER)
        n_features = len(PeerFeatures(config.task.game.persona_shape, self._repertoire).features(1))
        self._shape = GateShape(n_features, settings.hidden, len(self._repertoire.plans))
        rng = random_stream(config.seed, "initial gate")
        self._gate, self._adam = random_flat(self._shape.tensors, INITIAL_GAINS, rng), Adam()
        blank = 0, config.training_task.chain_length
        self._kept = Decisions(
            np.zeros((*blank, n_features), np.float32), np.zeros(blank, np.int64), np.zeros(blank)
        )

    def train(self, round: Round) -> dict[str, float]:
        share = self.config.diplomat.teacher_share
        if round.progress < share:
            return self._train_teacher(dataclasses.replace(round, progress=round.progress / share))
        progress = (round.progress - share) / (1 - share)
        return self._train_gate(dataclasses.replace(round, progress=progress))

    def agent(self) -> DiplomatAgent:
        gate = partial(plan_values, self._shape, self._gate)
        return DiplomatAgent(self._repertoire, self._teacher.network(), gate, self.config.task)

    def state_dict(self) -> dict[str, np.ndarray]:
        adam = {
            f"adam/{x}": np.asarray(getattr(self._adam, x)) for x in ("mean", "square", "steps")
        }
        training = {f"training/gate/{key}": x for key, x in (adam | self._kept._asdict()).items()}
        return self._teacher.state_dict() | {"gate": self._gate} | training

    def load_state_dict(self, state: Mapping[str, np.ndarray]) -> None:
        self._teacher.load_state_dict(state)
        self._gate, adam = state["gate"], self._adam
        adam.mean, adam.square = (state[f"training/gate/adam/{x}"] for x in ("mean", "square"))
        adam.steps = int(state["training/gate/adam/steps"])
        self._kept = Decisions(*(state[f"training/gate/{name}"] for name in Decisions._fields))

    def _train_teacher(self, round: Round) -> dict[str, float]:
        """Train the teacher against table peers alone, if there are any, as Tutor models those."""
        task = round.task
        tables = [i for i in task.drawn_personas.tolist() if not task.personas.is_agent(i)]
        return self._teacher.train(
            dataclasses.replace(round, task=task.focused_on(tables or task.focus), selves=None)
        )

    def _train_gate(self, round: Round) -> dict[str, float]:
        """Each round draws K from an eighth of the task's to all, so that the gate suits any K."""
        settings, rng, whole = self.config.diplomat, round.rng(), round.task
        episodes = max(1, whole.episodes_per_update >> int(rng.integers(4)))
        round = dataclasses.replace(round, task=whole.replace(episodes_per_update=episodes))
        play = partial(_play_chains, self.agent(), settings.detours)
        new = list(round.map(play, round.parts(_CHAINS_IN_A_JOB)))
        joined = (
            np.concatenate(parts)[-_CHAINS_KEPT:] for parts in zip(self._kept, *new, strict=True)
        )
        self._kept = Decisions(*joined)
        for _ in range(settings.updates):
            chains = rng.integers(len(self._kept.plans), size=_CHAINS_IN_AN_UPDATE)
            sample = Decisions(*(array[chains] for array in self._kept))
            gradient, loss = gate_gradient(self._shape, self._gate, sample, settings.trace)
            direction = self._adam.direction(gradient) - settings.weight_decay * self._gate
            self._gate = self._gate + settings.lr * rate_factor(round.progress) * direction
        aucs = np.concatenate([decisions.scores.sum(axis=1) for decisions in new])
        unplayed = len(round.indices) * (whole.steps_per_chain - round.task.steps_per_chain)
        return {"train_auc": float(aucs.mean()), "gate_loss": loss, "unplayed_steps": unplayed}


def _play_chains(agent: DiplomatAgent, share: float, job: Round) -> Decisions:
    chains = [_play_chain(copy.copy(agent), share, job.task, start) for start in job.starts()]
    return Decisions(*map(np.concatenate, zip(*chains, strict=True)))


def _play_chain(agent: DiplomatAgent, share: float, task: Task, start: Start) -> Decisions:
    """Play one chain. With the chance `share`, the agent explores a random plan for some batches.

    A peer that is the agent's present self explores too, so the gate learns what a plan gives when
    both sides use it.
    """
    rng, length = start.agent_rng, task.chain_length
    if rng.random() < share:
        first = 1 if rng.random() < 0.5 else rng.integers(1, length + 1)
        stop = first + (1 if rng.random() < 0.5 else rng.integers(1, length + 1))
        plan = int(rng.integers(len(agent.repertoire.plans)))
        agent.exploration = dict.fromkeys(range(first, stop), plan)
    if isinstance(peer := start.peers[0], AgentPersona) and peer.name == PRESENT_SELF:
        start = start._replace(peers=[peer._replace(agent=agent)])
    _, scores = play_chain(agent, quick_chain(task, start), rng)
    features, plans = zip(*agent.choices, strict=True)
    return Decisions(np.array([features], np.float32), np.array([plans]), np.array([scores]))
