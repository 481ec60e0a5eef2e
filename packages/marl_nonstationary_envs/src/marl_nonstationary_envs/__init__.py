"""Multi-agent benchmarks in which the other agents learn while you play.

Importing the package registers its environments, for `gymnasium.make`. The public names are those
below, and those of the modules `arena` and `white_box`.
"""

from marl_nonstationary_envs._support.seeding import random_stream
from marl_nonstationary_envs.agent import Agent, Seat
from marl_nonstationary_envs.chain.chain import Chain, Step
from marl_nonstationary_envs.functional.array_chains import ArrayState, ArrayStep
from marl_nonstationary_envs.functional.environment import FunctionalEnv, functional_env
from marl_nonstationary_envs.games.names import GAME_NAMES, game_name
from marl_nonstationary_envs.games.pricing.q_learner import PricingQLearner
from marl_nonstationary_envs.games.protocol import Episodes, Game
from marl_nonstationary_envs.games.table_game import TableGame
from marl_nonstationary_envs.games.words import GameWords
from marl_nonstationary_envs.imported_agents import imported_agent
from marl_nonstationary_envs.interfaces.multi_agent import aec_env, parallel_env
from marl_nonstationary_envs.interfaces.registration import register_environments
from marl_nonstationary_envs.interfaces.vector import vector_env
from marl_nonstationary_envs.interfaces.wrappers import (
    ChainAsEpisode,
    ParallelChainAsEpisode,
    VectorChainAsEpisode,
)
from marl_nonstationary_envs.peers.rules import register_rule
from marl_nonstationary_envs.populations.population import Population
from marl_nonstationary_envs.scoring.evaluation import evaluate
from marl_nonstationary_envs.scoring.exact import ExactValues, exact_values
from marl_nonstationary_envs.scoring.leaderboards import leaderboard
from marl_nonstationary_envs.scoring.scores import Evaluation
from marl_nonstationary_envs.scoring.scripts import SCRIPTS, scripted_agent
from marl_nonstationary_envs.task import Task, make_task
from marl_nonstationary_envs.text.agent import TextAgent
from marl_nonstationary_envs.text.prompts import Situation
from marl_nonstationary_envs.trajectory import Trajectory
from marl_nonstationary_envs.version import __version__ as __version__

__all__ = [  # noqa: RUF022 (This is the order of the API reference.)
    # Scoring an agent
    "evaluate",
    "leaderboard",
    "Agent",
    "Evaluation",
    "Trajectory",
    "Seat",
    # Agents that read and write
    "TextAgent",
    "Situation",
    "GameWords",
    # Environments
    "vector_env",
    "parallel_env",
    "aec_env",
    "ChainAsEpisode",
    "VectorChainAsEpisode",
    "ParallelChainAsEpisode",
    # Many chains as arrays
    "functional_env",
    "FunctionalEnv",
    "ArrayState",
    "ArrayStep",
    # Tasks and their peers
    "make_task",
    "Task",
    "Population",
    "Chain",
    "Step",
    "scripted_agent",
    "imported_agent",
    "PricingQLearner",
    "register_rule",
    # Your own game
    "TableGame",
    "Game",
    "Episodes",
    # Tools and names
    "exact_values",
    "ExactValues",
    "random_stream",
    "game_name",
    "GAME_NAMES",
    "SCRIPTS",
]

register_environments()
