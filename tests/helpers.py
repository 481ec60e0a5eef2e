"""What several test files share."""

import json
from pathlib import Path

import numpy as np

from marl_nonstationary_envs import Chain, make_task

ROOT = Path(__file__).parent.parent

# Exact returns and gradients of small games. A table's rows are observations as its owner sees
# them, and `objective` is the agent's discounted return summed over batches 1..L.
EXACT_CASES = json.loads((ROOT / "tests/data/exact_values.json").read_text())
EXACT_IDS = [f"{c['game']}-H{c['horizon']}-L{c['chain_length']}" for c in EXACT_CASES]


def softmax(logits):
    weights = np.exp(np.asarray(logits))
    return weights / weights.sum(axis=-1, keepdims=True)


def relative_error(value, truth):
    return np.linalg.norm(np.asarray(value) - truth) / np.linalg.norm(truth)


def exact_case_chain(case, episodes, seed, **changes):
    settings = {key: case[key] for key in ("discount", "horizon", "chain_length", "peer_lr")}
    task = make_task(case["game"], episodes_per_update=episodes, **settings | changes)
    return Chain(task, np.random.default_rng(seed), [task.peer(softmax(case["peer_logits"]))])


def standard_errors_away(samples, truth):
    """‖mean − truth‖ in units of the mean's standard error. Near 1 if the samples are unbiased."""
    samples = np.asarray(samples)
    error = np.sqrt(samples.var(axis=0, ddof=1).sum() / len(samples))
    return np.linalg.norm(samples.mean(axis=0) - truth) / error


class RecordedChain(Chain):
    """Keeps every batch that is played."""

    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.batches = []

    def play(self, actor):
        self.batches.append(super().play(actor))
        return self.batches[-1]
