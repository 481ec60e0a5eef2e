"""Named sets of settings, in four layers. Each overrides the defaults and the layers before it.

1. "game": what suits the game, and its learners if they are a league, `sparring` or `neural`.
2. "preset": what `default` or `paper` changes on that game.
3. "method": the algorithm's own settings, which are in its module.
4. "leaderboard" or "smoke": `default` ends with the algorithm's tuned settings in
   `leaderboards.toml`, and `smoke` with tiny sizes.

The user's settings go on top. `Config.origins` names the layer that set each value.
"""

import tomllib
from collections.abc import Container
from importlib import resources

from marl_nonstationary_envs import Task
from marl_nonstationary_envs.internal import DILEMMAS, NEURAL, SMALL_LEAGUE, SPARRING
from meta_agents.configuration.keys import flatten
from meta_agents.configuration.method import Layer, Method
from meta_agents.configuration.steps import step_count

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
"""The settings with which HalfCheetah learns to run. The `paper` preset goes without it."""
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
_DEFAULT_GAMES |= dict.fromkeys(DILEMMAS, _DEFAULT_GAMES["ipd"])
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
_NEURAL: Layer = {"train.chains": 912, "train.chains_per_step": 4, "train.validate_every": 456}
"""On top of the league's, for the four seen kinds of neural learner and their long chains."""
_LEADERBOARDS = tomllib.loads(
    resources.files(__package__).joinpath("leaderboards.toml").read_text("utf-8")
)
_BUDGETS_IN_STEPS = ("10M", "100M")
_LAST_AGENT_ONLY: Layer = {"train.validate_every": 1_000_000}
"""At equal steps, no method may gain from validations, whose steps are not counted."""
SMOKE_TASK: Layer = {"env.episodes_per_update": 8, "env.horizon": 20, "env.chain_length": 2}
"""What `smoke` changes in the task. The other presets leave the task as it is."""
_SMOKE: Layer = {
    "policy.hidden": 8,
    "train.chains": 12,
    "train.chains_per_step": 4,
    "train.validate_every": 12,
    "train.validation_chains": 1,
    "train.test_chains": 1,
}
_BUDGET = {"train.chains", "train.validate_every"}
_EASIER_TASK = {"train.episodes", "train.peer_speed"}


def preset_layers(
    preset: str, method: Method, task: Task, population: str, steps: int = 0
) -> dict[str, Layer]:
    """The layers that a preset gives this algorithm on this task and budget, lowest first."""
    league = population in ("league", SMALL_LEAGUE, SPARRING, NEURAL)
    game = _OWN_GAME if task.game.runs_users_code else _GAMES.get(task.name, {})
    if league:
        game = game | _LEAGUE | (_NEURAL if population == NEURAL else {})
    layers = {"game": game, "preset": _preset_layer(preset, task.name, league)}
    if method.is_users:  # A user's algorithm trains on the task as it is.
        layers = {name: _without(layer, _EASIER_TASK) for name, layer in layers.items()}
    layers["method"] = method.presets.get("", {}).copy()
    if not task.game.is_finite:  # On a slow game, every algorithm keeps the game's budget.
        layers["method"] = _without(layers["method"], _BUDGET & layers["game"].keys())
        layers["method"] |= method.presets.get("slow", {})
    layers["method"] |= method.presets.get(task.name, {})
    if league:
        layers["method"] |= method.presets.get("league", {})
    if population == NEURAL:  # Its chains are costly, so every algorithm keeps its budget too.
        layers["method"] = _without(layers["method"], _BUDGET)
    if preset == "smoke":
        layers["smoke"] = _SMOKE | SMOKE_TASK | method.presets.get("smoke", {})
    elif preset == "default" and league:
        of_league = {} if population == NEURAL else _tuned(task.name, method)
        layers["leaderboard"] = of_league | _tuned(f"{task.name}_{population}", method)
        if steps and population == "league":
            layers["leaderboard"] |= _tuned_for_steps(task.name, method, steps) | _LAST_AGENT_ONLY
    return layers


def _preset_layer(preset: str, game: str, league: bool) -> Layer:
    """What `default` or `paper` changes on a game. A league keeps its own settings."""
    if preset == "paper":
        layer = _PAPER | _PAPER_GAMES.get(game, {})
        return _without(layer, _LEAGUE) if league else layer
    return _DEFAULT_GAMES.get(game, {}) if preset == "default" and not league else {}


def _without(layer: Layer, keys: Container[str]) -> Layer:
    return {key: value for key, value in layer.items() if key not in keys}


def _tuned(leaderboard: str, method: Method) -> Layer:
    return flatten(_LEADERBOARDS.get(leaderboard, {}).get(method.name, {}))


def _tuned_for_steps(game: str, method: Method, steps: int) -> Layer:
    """The method's best trial at the smallest published budget that holds these steps, if any."""
    for budget in _BUDGETS_IN_STEPS:
        if steps <= step_count(budget) and (tuned := _tuned(f"{game}_{budget}", method)):
            return tuned
    return {}
