"""What this project's other packages share with the benchmark. None of it is public or stable."""

# ruff: noqa: F401

from marl_nonstationary_envs._support.importing import is_import_name
from marl_nonstationary_envs._support.pickling import pickled
from marl_nonstationary_envs._support.signatures import signature_of
from marl_nonstationary_envs._support.workers import Workers
from marl_nonstationary_envs.agent import as_agent
from marl_nonstationary_envs.arena.imported_agents import (
    imported_agent,
    is_agent_name,
    named_object,
)
from marl_nonstationary_envs.arena.population import ARENA, NO_TRAINING
from marl_nonstationary_envs.chain.agent_peer import NO_PARAMETERS, AgentPersona
from marl_nonstationary_envs.chain.chain import update_peers
from marl_nonstationary_envs.chain.seating import SeatedAgent
from marl_nonstationary_envs.chain.whole_batch import (
    SPARE_BITS,
    TableBatch,
    acts_as_a_table,
    random_words,
)
from marl_nonstationary_envs.games.ipd import memory_one_table
from marl_nonstationary_envs.games.names import is_users_game
from marl_nonstationary_envs.games.pricing.q_learner import Q_LEARNERS
from marl_nonstationary_envs.kernels.actors import CompiledActor, WholeBatchActor
from marl_nonstationary_envs.kernels.batch import Kernel
from marl_nonstationary_envs.peers.policy import takes_masks
from marl_nonstationary_envs.peers.returns import baseline
from marl_nonstationary_envs.peers.rules import RULE_FORMS, RuleForms, forms_of
from marl_nonstationary_envs.peers.tabular import logits_of
from marl_nonstationary_envs.scoring.task_fingerprints import task_fingerprint
from marl_nonstationary_envs.sparring.population import SPARRING
from marl_nonstationary_envs.task import MAX_CHAIN_LENGTH, MAX_HORIZON, SETTINGS, stored_task
from marl_nonstationary_envs.trajectory import OwnGameTrajectory
from marl_nonstationary_envs.version import __version__
