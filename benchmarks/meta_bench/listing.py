"""The text of `meta-bench list`."""

import inspect
import re

from marl_nonstationary_envs import SCRIPTS, Task
from marl_nonstationary_envs.internal import GAMES, PEER_RULES
from meta_agents import ALGORITHMS, PRESETS, SHIPPED_AGENTS, configure
from meta_agents.internal import ALL_SECTIONS, KEYS, METHODS


def names_text() -> str:
    algorithms = {name: entry.summary for name, entry in ALGORITHMS.items()}
    games = {
        name: f"populations: {', '.join(game.population_names)}" for name, game in GAMES.items()
    }
    groups = {
        "Algorithms (--algo)": algorithms | {"module:object": "Your own algorithm or agent."},
        "Games (--env)": games | {"module:factory": "Your own PettingZoo game. Its id works too."},
        "Presets (--preset)": PRESETS,
        "Peer rules (--set env.peer_rule=)": dict.fromkeys(PEER_RULES, ""),
        "Trained agents (AGENT, or --algo)": dict.fromkeys(SHIPPED_AGENTS, ""),
        "Scripts (AGENT, or --algo)": {game: ", ".join(n) for game, n in SCRIPTS.items()},
        "Other libraries' players (AGENT, with --env and the extra `arena`)": {
            "ipd": "axelrod:NAME, such as axelrod:Gradual",
            "rps": "roshambo:NAME, such as roshambo:greenberg",
            "any game": "stable_baselines3:NAME, such as stable_baselines3:A2C",
        },
    }
    return "\n\n".join(
        "\n".join([heading, *(f"  {name:<21}{text}".rstrip() for name, text in rows.items())])
        for heading, rows in groups.items()
    )


def settings_text() -> str:
    """Each section's docstring, with its keys' values in place of the bare field names."""
    parts = [
        "Values are the default preset's on ipd, for meta_mapg or for the algorithm whose section\n"
        "it is. Other algorithms, games, presets and the league change some: see a run's run.json."
    ]
    for section, settings in {"env": Task, **ALL_SECTIONS}.items():
        owner = next((name for name, m in METHODS.items() if section in m.sections), "meta_mapg")
        values = configure(owner, "ipd").settings()[section]
        attributes = (inspect.getdoc(settings) or "").partition("Attributes:\n")[2]
        lines = []
        for name, meaning in re.findall(r"^ {4}(\w+): (.*(?:\n {8}.*)*)", attributes, re.MULTILINE):
            if f"{section}.{name}" in KEYS:
                lines.append(f"{section}.{name} = {values.get(name)}")
                lines += [f"    {line.strip()}" for line in meaning.splitlines()]
        parts.append("\n".join(lines))
    return "\n\n".join(parts)
