"""Agents that need no training, as methods, so that they get a run folder and a row in reports."""

from contextlib import suppress
from pathlib import Path

from marl_nonstationary_envs import SCRIPTS, scripted_agent
from marl_nonstationary_envs.internal import is_agent_name, named_object
from meta_agents.configuration.config import Config
from meta_agents.configuration.method import Method, missing_members

LEAGUE_AGENTS = {
    file.stem: file.stem.removesuffix("_league_ipd")
    for file in sorted(Path(__file__).parents[1].glob("shipped/*_league_ipd.npz"))
}
"""The best-validated agents of IPD's leaderboard, and the algorithm of each."""
SHIPPED_GAMES = {
    "meta_mapg_ipd": "ipd",
    "meta_mapg_rps": "rps",
    "league_ipd": "ipd",
    "lasting_ipd": "ipd",
    "league_rps": "rps",
    "league_coin": "coin_game",
    "q_learners_pricing": "pricing",
    "arena_ipd": "ipd",
    "arena_rps": "rps",
    **dict.fromkeys(LEAGUE_AGENTS, "ipd"),
}
"""The game of each trained agent that comes with the package."""
SCRIPT_NAMES = tuple(dict.fromkeys(name for names in SCRIPTS.values() for name in names))
_CLASS = "meta_agents.storage.named_agents:ReadyMade"


def games_of(name: str) -> list[str]:
    """The games of a script or a shipped agent. Any other name has none."""
    if name in SHIPPED_GAMES:
        return [SHIPPED_GAMES[name]]
    return [game for game, names in SCRIPTS.items() if name in names]


def users_method(path: str) -> Method:
    """Describe a user's `module:object`: as a ready-made agent, or else as an algorithm."""
    with suppress(ValueError):
        if missing_members(named_object(path)) and is_agent_name(path):
            return Method(path, path, "Your own agent.", _CLASS, trains=False)
    return Method(path, path, "Your own.", path)


def _check_script(config: Config) -> None:
    scripted_agent(config.algo, config.task)


def _check_shipped(config: Config) -> None:
    if config.task.name != (game := SHIPPED_GAMES[config.algo]):
        raise ValueError(f"{config.algo} was trained on {game}. Give that as the game.")


METHODS = tuple(
    Method(name, f"{name} ({kind})", "It needs no training.", _CLASS, check=check, trains=False)
    for kind, names, check in (
        ("script", SCRIPT_NAMES, _check_script),
        ("shipped", SHIPPED_GAMES, _check_shipped),
    )
    for name in names
)
