"""Meta-MAPG (Kim et al., ICML 2021) and its baselines.

Importing this package does not import torch; training or loading an agent does.
"""

from meta_agents.algorithms import ALGORITHMS
from meta_agents.algorithms.protocol import Algorithm, Round
from meta_agents.config import Config, configure
from meta_agents.presets import PRESETS
from meta_agents.saved_agents import SHIPPED_AGENTS, load_agent
from meta_agents.training import Trainer, train
from meta_agents.workers import Workers

__version__ = "0.1.0"
__all__ = [
    "ALGORITHMS",
    "PRESETS",
    "SHIPPED_AGENTS",
    "Algorithm",
    "Config",
    "Round",
    "Trainer",
    "Workers",
    "configure",
    "load_agent",
    "train",
]
