"""Multi-agent benchmarks in which the other agents learn while you play.

Importing the package registers its environments. The public names are those below, and those
of the modules `arena`, `white_box`, `checks`, `files` and `importing`.
"""

from marl_nonstationary_envs.agent import Agent, Seat
from marl_nonstationary_envs.chain import Chain
from marl_nonstationary_envs.engine import Step
from marl_nonstationary_envs.evaluation import evaluate
from marl_nonstationary_envs.exact import ExactValues, exact_values
from marl_nonstationary_envs.games.names import GAME_NAMES, game_name
from marl_nonstationary_envs.games.pricing_learner import PricingQLearner
from marl_nonstationary_envs.games.protocol import Episodes, Game
from marl_nonstationary_envs.games.table_game import TableGame
from marl_nonstationary_envs.interfaces.multi_agent import aec_env, parallel_env
from marl_nonstationary_envs.interfaces.registration import register_environments
from marl_nonstationary_envs.interfaces.vector import vector_env
from marl_nonstationary_envs.interfaces.wrappers import (
    ChainAsEpisode,
    ParallelChainAsEpisode,
    VectorChainAsEpisode,
)
from marl_nonstationary_envs.leaderboards import leaderboard
from marl_nonstationary_envs.peers.rules import register_rule
from marl_nonstationary_envs.populations.population import Population
from marl_nonstationary_envs.scores import Evaluation
from marl_nonstationary_envs.scripts import SCRIPTS, scripted_agent
from marl_nonstationary_envs.seeding import random_stream
from marl_nonstationary_envs.task import Task, make_task
from marl_nonstationary_envs.trajectory import Trajectory
from marl_nonstationary_envs.version import __version__ as __version__

__all__ = [
    "GAME_NAMES",
    "SCRIPTS",
    "Agent",
    "Chain",
    "ChainAsEpisode",
    "Episodes",
    "Evaluation",
    "ExactValues",
    "Game",
    "ParallelChainAsEpisode",
    "Population",
    "PricingQLearner",
    "Seat",
    "Step",
    "TableGame",
    "Task",
    "Trajectory",
    "VectorChainAsEpisode",
    "aec_env",
    "evaluate",
    "exact_values",
    "game_name",
    "leaderboard",
    "make_task",
    "parallel_env",
    "random_stream",
    "register_rule",
    "scripted_agent",
    "vector_env",
]

register_environments()
