"""Scores a saved agent again, under other settings of its task."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from marl_nonstationary_envs import SCRIPTS, evaluate, game_name, scripted_agent
from marl_nonstationary_envs.checks import known_name
from meta_agents import Config, Workers, configure, load_agent
from meta_agents.algorithms import METHODS
from meta_agents.algorithms.configuring import KEYS
from meta_agents.configuration.keys import GAME_KWARGS, flatten
from meta_agents.storage.definitions import check_code, read_definition
from meta_agents.storage.saved_agents import saved_config
from meta_bench.common.machine import check_memory, default_workers
from meta_bench.run.folder import RunFolder, write_json


def env_changes(settings: Mapping[str, Any]) -> dict[str, Any]:
    """The task's share of `settings`, without the prefix. Keys of training are refused."""
    changes = {}
    for key, value in flatten(settings).items():
        free = key.startswith(f"{GAME_KWARGS}.")
        spelled = key if free else known_name(key, [*KEYS, "env.split"], "setting")
        section, _, name = spelled.partition(".")
        if section != "env":
            raise ValueError(f"{key} was fixed by training. Scoring takes env.* settings only.")
        changes[name] = value
    return changes


def rescore(
    source: str,
    settings: Mapping[str, Any],
    seed: int | None,
    workers: int | None,
    env: str | None = None,
    trust_code: bool = False,
) -> dict[str, Any]:
    """Return the `test` object for a run folder, an agent file, a shipped agent or a script."""
    changes = env_changes(settings)
    split = changes.pop("split", "test")
    config = config_of(source, changes, env, trust_code)
    workers = workers or default_workers(config)
    check_memory(config, workers)
    agent = agent_of(source, config, trust_code)
    return _score(agent, config, split, config.seed if seed is None else seed, workers)


def config_of(source: str, changes: Mapping[str, Any], env: str | None, trust_code: bool) -> Config:
    """The run of any source that `rescore` takes, with these changes to its task."""
    RunFolder(Path(source)).check_can_be_rescored()
    if (script := _script_named(source)) is not None:
        game = env or next(game for game, names in SCRIPTS.items() if script in names)
        config = configure(script, game, settings={"env": changes})
    elif Path(source).is_dir():
        config = RunFolder(Path(source)).config(trust_code=trust_code).with_env(changes)
    else:
        config = saved_config(source, trust_code).with_env(changes)
    if env is not None and game_name(env) != config.task.name:
        raise ValueError(f"{source} was trained on {config.task.name}. Leave --env out.")
    return config


def agent_of(source: str, config: Config, trust_code: bool) -> Any:
    """Its agent. A script is built for the task of `config`."""
    if (script := _script_named(source)) is not None:
        return scripted_agent(script, config.task)
    return load_agent(source, trust_code=trust_code)


def _script_named(source: str) -> str | None:
    if Path(source).exists():
        return None
    try:
        return known_name(source, [name for name in METHODS if not METHODS[name].trains], "script")
    except ValueError:
        return None


def finish_rescoring(run: RunFolder, rescoring: RunFolder) -> None:
    """Write the results of a study's `evals` entry, whose folder has been claimed."""
    definition = rescoring.read_definition()
    check_code(definition, run.path, trust_code=False)
    config = run.config().with_env(rescoring.env_settings(definition))
    test = _score(load_agent(run.path), config, "test", config.seed, workers=1)
    write_json(rescoring.results, {**read_definition(run.results), **definition, "test": test})


def _score(agent: Any, config: Config, split: str, seed: int, workers: int) -> dict[str, Any]:
    repeats = config.train.test_chains or None
    with Workers(workers) as pool:
        return evaluate(
            agent, config.task, split, seed, chains_per_persona=repeats, map_chains=pool.map
        ).to_dict()
