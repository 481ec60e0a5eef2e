"""Named sets of settings. What a preset leaves out keeps its default from `settings.py`.

The defaults suit IPD, trained on as it is. Layers for the game, the preset and the algorithm go
on top. The last of these are in the algorithm's own module. On a league that has a leaderboard,
`default` ends with the algorithm's layer in `leaderboards.toml`. The population `sparring` takes
the league's layers, and then any of its own in that file. On a slow game, every algorithm has the
game's budget. A user's own algorithm trains on the task as it is.
"""

import tomllib
from importlib import resources

from marl_nonstationary_envs import Task
from marl_nonstationary_envs.internal import SPARRING
from meta_agents.configuration.keys import flatten
from meta_agents.configuration.method import Layer, Method

PRESETS = {
    "smoke": "Seconds: checks that everything runs, on short chains.",
    "default": "The quickest setting that shows the result: a minute on IPD.",
    "paper": "The paper's parts: 64 units, an LSTM critic and PCGrad.",
}
"""What each preset is for, by name."""

_GAMES: dict[str, Layer] = {
    "rps": {
        "policy.hidden": 16,
        "train.chains": 6000,
        "train.chains_per_step": 6,
        "train.validate_every": 1200,
        "train.validation_chains": 1,
        "train.lr": 1e-2,
        "train.entropy": 0.3,
        "gradient.gae_lambda": 0.3,
    },
    "coin_game": {
        "policy.hidden": 16,
        "train.chains": 1000,
        "train.chains_per_step": 2,
        "train.validate_every": 500,
        "train.validation_chains": 1,
        "train.test_chains": 1,
        "train.lr": 2e-2,
        "train.entropy": 0.1,
        "inner.lr": 1e-3,
    },
    "half_cheetah": {
        "policy.hidden": 32,
        "policy.input_gain": 1.0,
        "policy.output_gain": 0.1,
        "policy.standardise": True,
        "policy.log_std": -0.5,
        "policy.log_std_limit": 0.3,
        "train.chains": 1600,
        "train.chains_per_step": 1,
        "train.episodes": 4,
        "train.validate_every": 1600,
        "train.lr": 3e-3,
        "train.validation_chains": 1,
        "train.entropy": 0.0,
        "inner.lr": 0.005,
        "gradient.gae_lambda": 0.9,
        "gradient.critic": "lstm",
    },
}
_RUNNING: Layer = {
    "policy.hidden": 64,
    "policy.log_std": -0.6,
    "policy.clipped": True,
    "train.chains": 2400,
    "train.chains_per_step": 2,
    "train.episodes": 8,
    "train.validate_every": 800,
    "train.pcgrad": False,
    "gradient.first_batch": True,
    "gradient.discount": 0.98,  # At the task's 0.95, a somersault costs too little.
    "gradient.gae_lambda": 0.8,
    "gradient.critic_lr": 1e-2,
}
"""What a cheetah needs to run well. The `paper` preset goes without it."""
_GAMES["half_cheetah_league"] = (
    _GAMES["half_cheetah"] | _RUNNING | {"train.chains": 1000, "train.validate_every": 1000}
)
# A user's game may be a thousand times slower than ours. Its rewards are scaled to a spread of 1.
_OWN_GAME: Layer = {
    "policy.input_gain": 1.0,
    "policy.output_gain": 0.1,
    "policy.log_std": -0.5,
    "policy.log_std_limit": 0.5,
    "train.chains": 200,
    "train.chains_per_step": 2,
    "train.episodes": 8,
    "train.validate_every": 100,
    "train.validation_chains": 1,
    "train.lr": 1e-2,
    "train.entropy": 0.05,
    "inner.lr": 0.01,
    "gradient.gae_lambda": 0.9,
}
_DEFAULT_GAMES: dict[str, Layer] = {
    "ipd": {
        "train.chains": 1200,
        "train.episodes": 32,
        "train.peer_speed": 0.4,
        "train.validate_every": 400,
        "train.validation_chains": 1,
        "train.lr": 1.5e-2,
        "train.pcgrad": False,
        "gradient.gae_lambda": 0.3,
    },
    "half_cheetah": _RUNNING,
}
_PAPER: Layer = {
    "policy.hidden": 64,
    "gradient.critic": "lstm",
    "train.pcgrad": True,
    "train.lr": 3e-3,
}
_PAPER_GAMES: dict[str, Layer] = {
    "ipd": {"train.chains": 3000, "train.validate_every": 600, "train.lr": 4e-3},
}
_LEAGUE: Layer = {
    "policy.hidden": 16,
    "train.chains": 4200,
    "train.chains_per_step": 6,  # one of each seen learner
    "train.episodes": 32,
    "train.lr": 1e-2,
    "train.pcgrad": False,  # Learners pull in different ways, and that conflict is the task.
    "train.validate_every": 840,
    "train.validation_chains": 1,
}
_LEADERBOARDS = tomllib.loads(
    resources.files(__package__).joinpath("leaderboards.toml").read_text("utf-8")
)
SMOKE_TASK = {"episodes_per_update": 8, "horizon": 20, "chain_length": 2}
"""The one preset that changes the task does so like this."""
_SMOKE: Layer = {
    "policy.hidden": 8,
    "train.chains": 12,
    "train.chains_per_step": 4,
    "train.validate_every": 12,
    "train.validation_chains": 1,
    "train.test_chains": 1,
}
_BUDGET = ("train.chains", "train.validate_every")
_TASK_CHANGES = tuple(
    f"train.{name}"
    for name in ("episodes", "peer_speed", "horizon", "chain_length", "hardest", "selves")
)


def preset_settings(preset: str, method: Method, task: Task, population: str) -> Layer:
    """The training settings that a preset gives this algorithm on this game and population."""
    env, league = task.name, population in ("league", SPARRING)
    settings = dict(_OWN_GAME if task.game.is_restricted else _GAMES.get(env, {}))
    if preset == "paper":
        settings |= _PAPER | _PAPER_GAMES.get(env, {})
    if league:
        settings |= _LEAGUE
    elif preset == "default":
        settings |= _DEFAULT_GAMES.get(env, {})
    if method.is_users:
        settings = {key: value for key, value in settings.items() if key not in _TASK_CHANGES}
    budget = {key: settings[key] for key in _BUDGET if key in settings}
    settings |= method.presets.get("", {})
    if not task.game.is_finite:
        settings |= budget | method.presets.get("slow", {})
    settings |= method.presets.get(env, {})
    if league:
        settings |= method.presets.get("league", {})
        if preset == "default":
            settings |= _tuned(env, method)
    if population == SPARRING and preset == "default":
        settings |= _tuned(f"{env}_{SPARRING}", method)
    return settings | _SMOKE | method.presets.get("smoke", {}) if preset == "smoke" else settings


def _tuned(leaderboard: str, method: Method) -> Layer:
    return flatten(_LEADERBOARDS.get(leaderboard, {}).get(method.name, {}))
