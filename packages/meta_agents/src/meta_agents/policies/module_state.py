"""Saves a user's module by its tensors' names, with outputs that loading must repeat.

Beside the flat parameters under "policy", a state holds:

- under "module/index/NAME", where each trainable tensor starts among them, and then its shape;
- under "fixed/NAME", each array that does not train;
- under `PROBE_KEY`, the outputs on fixed inputs.

A state without the index and the probe is loaded by position.
"""

import math
from collections.abc import Mapping

import numpy as np

from meta_agents.policies.base import PROBE_KEY
from meta_agents.policies.module import ModulePolicy
from meta_agents.policies.module_probe import gives, probe_features, probe_outputs
from meta_agents.policies.module_tensors import plain_name

_INDEX, _FIXED = "module/index/", "fixed/"
_MOST_STEPS, _EPISODES = 1000, 4


def module_state(
    policy: ModulePolicy, parameters: np.ndarray, horizon: int
) -> dict[str, np.ndarray]:
    """What must be saved beside these flat parameters."""
    features = probe_features(policy.layout, min(horizon, _MOST_STEPS), _EPISODES)
    state, start = {PROBE_KEY: probe_outputs(policy, parameters, features)}, 0
    for name, shape in policy.shapes.items():
        state[_INDEX + plain_name(name)] = np.array([start, *shape])
        start += math.prod(shape)
    return state | {_FIXED + name: array for name, array in policy.fixed_state().items()}


def load_module_state(policy: ModulePolicy, state: Mapping[str, np.ndarray]) -> np.ndarray:
    """Take on a state's fixed arrays, and return the order in which to read its flat parameters.

    Tensors that were renamed are read by position, and the probe tells whether that is right.
    """
    policy.load_fixed_state(_under(_FIXED, state))
    index, parameters = _under(_INDEX, state), state["policy"]
    ours = {plain_name(name): shape for name, shape in policy.shapes.items()}
    saved = {name: tuple(entry[1:].tolist()) for name, entry in index.items()}
    order = np.arange(len(parameters))
    if ours == saved:
        order = np.concatenate([index[x][0] + np.arange(math.prod(ours[x])) for x in ours])
    if PROBE_KEY not in state:
        return order
    features = probe_features(policy.layout, *state[PROBE_KEY].shape[:2])
    if gives(policy, parameters[order], features, state[PROBE_KEY]):
        return order
    if unlike := sorted({name for name, _ in ours.items() ^ saved.items()}):
        raise ValueError(
            f"The policy module differs from the saved one in {', '.join(unlike[:4])}. Load it "
            "with the network that it was trained with."
        )
    raise ValueError(
        "With the saved tensors, the policy module gives other outputs than the one that it was "
        "trained with. Give it the same code and arguments, and keep whatever it draws at random "
        "in a buffer."
    )


def _under(prefix: str, state: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    keys = [key for key in state if key.startswith(prefix)]
    return {plain_name(key.removeprefix(prefix)): state[key] for key in keys}
