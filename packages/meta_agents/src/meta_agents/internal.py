"""What this project's other packages share with the algorithms. None of it is public or stable."""

# ruff: noqa: F401

from meta_agents.algorithms import METHODS, method_named
from meta_agents.algorithms.configuring import ALL_SECTIONS, KEYS, checked_key, refuse_ignored
from meta_agents.algorithms.ready_made import SCRIPT_NAMES, games_of
from meta_agents.configuration.config import plain_settings, task_arguments, task_from_settings
from meta_agents.configuration.keys import GAME_KWARGS, flatten
from meta_agents.storage.definitions import (
    check_code,
    comparable,
    env_settings,
    population_of,
    read_agent,
    read_definition,
    read_results,
)
from meta_agents.storage.migrations import (
    RUN_FORMAT,
    stored_csv,
    unlisted_report,
    upgrade_tournament,
)
from meta_agents.storage.named_agents import ready_made_agent
from meta_agents.storage.saved_agents import AGENT_FILE, agent_file, saved_config
from meta_agents.trainer import Progress, read_checkpoint
from meta_agents.training.task_content import UNKNOWN, content_change, task_content
