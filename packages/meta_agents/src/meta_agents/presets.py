"""Named sets of settings. What a preset leaves out keeps its default from `settings.py`."""

from typing import Any

PRESETS = {
    "smoke": "Seconds: checks that everything runs, on short chains.",
    "default": "Minutes: the quickest LSTM setting that shows the result.",
    "paper": "The paper's parts: 64 units, an LSTM critic and PCGrad.",
}

_SMOKE = {
    "env.episodes_per_update": 8,
    "env.horizon": 20,
    "env.chain_length": 2,
    "policy.hidden": 8,
    "train.chains": 12,
    "train.validate_every": 12,
    "train.validation_chains": 1,
    "train.test_chains": 1,
}
_PAPER = {
    "policy.hidden": 64,
    "gradient.critic": "lstm",
    "train.pcgrad": True,
    "train.lr": 3e-3,
    "train.chains": 6000,
    "train.validate_every": 400,
}


def preset_settings(preset: str, algo: str, env: str) -> dict[str, Any]:
    """The settings that a preset gives this algorithm on this game."""
    return {"smoke": _SMOKE, "default": {}, "paper": _PAPER}[preset].copy()
