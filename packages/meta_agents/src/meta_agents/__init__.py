"""Opponent-shaping methods: Meta-MAPG (Kim et al., ICML 2021), its baselines and those since.

Importing this package does not import torch; only a torch network or SB3 does.
"""

from marl_nonstationary_envs import __version__ as __version__
from marl_nonstationary_envs.internal import Workers
from meta_agents.algorithms import ALGORITHMS
from meta_agents.algorithms.configuring import configure
from meta_agents.configuration.config import Config
from meta_agents.configuration.presets import PRESETS
from meta_agents.one_call import train
from meta_agents.storage.saved_agents import SHIPPED_AGENTS, load_agent
from meta_agents.trainer import Trainer
from meta_agents.training.fast_chains import FastChains, Tally
from meta_agents.training.protocol import Algorithm, Round, Start

__all__ = [  # noqa: RUF022 (This is the order of the API reference.)
    # Training and loading
    "train",
    "load_agent",
    "configure",
    "Trainer",
    "Config",
    "Workers",
    # Your own algorithm
    "Algorithm",
    "Round",
    "Start",
    "FastChains",
    "Tally",
    # Names
    "ALGORITHMS",
    "PRESETS",
    "SHIPPED_AGENTS",
]
