"""What a report's tables say of one row, as text."""

import math
from collections.abc import Sequence

import numpy as np

from marl_nonstationary_envs.internal import MeanAuc, millions
from meta_agents import SHIPPED_AGENTS
from meta_agents.internal import METHODS
from meta_bench.common.summary import group_mean
from meta_bench.report.rows import Row, made_elsewhere


def mean_auc(method: Row, types: Sequence[str] = ()) -> MeanAuc:
    """The mean test AUC against these types, or against all, with its interval if it has one."""
    mean, margin = method.interval(types)
    return MeanAuc(float(mean), None if math.isnan(margin) else float(margin), method.seeds_alone)


def auc_cell(method: Row) -> str:
    return str(mean_auc(method))


def worst_seed(method: Row, types: Sequence[str] | None) -> float | None:
    """The lowest of the training seeds' test AUCs against these types, if there are several."""
    trained = method.first["train"]["chains"] or made_elsewhere(method.first)
    if not (types and trained and len(method.seeds) > 1):
        return None
    return float(method.by_seed([group_mean(test, types) for test in method.tests]).min())


def validation_cell(method: Row) -> str:
    return "" if math.isnan(auc := method.mean("val", "auc")) else f"{auc:.2f}"


def policy_cell(method: Row) -> str:
    if ":" in method.first["algo"] or method.first["algo"] in SHIPPED_AGENTS:
        return "its own"
    if not method.first["train"]["chains"]:
        return "script"
    policy = method.first["config"]["policy"]
    if (known := METHODS.get(method.first["algo"])) and known.network:
        return known.network.format(**policy)
    has_units = policy["kind"] in ("lstm", "mlp")
    return f"{policy['kind']} {policy['hidden']}" if has_units else policy["kind"]


def chains_cell(method: Row) -> str:
    """The training chains, and how they differ from the task's."""
    chains, train = method.first["train"]["chains"], method.first["config"]["train"]
    changes = {
        f"K ≤ {train['episodes']}": train["episodes"],
        f"H = {train['horizon']}": train["horizon"],
        f"L = {train['chain_length']}": train["chain_length"],
        f"the hardest {train['hardest']:.0%} of personas": train["hardest"] != 1,
        f"itself in {train['selves']:.0%} of chains": train["selves"],
        f"peers at {train['peer_speed']:g} of their speed": train["peer_speed"] != 1,
    }
    notes = [note for note, applies in changes.items() if applies]
    return f"{chains:,}" + (f", with {' and '.join(notes)}" if notes and chains else "")


def cost_cells(method: Row) -> tuple[str, str]:
    """The steps and the core-minutes. Both are empty if the results do not record them."""
    steps, minutes = training_steps(method), core_minutes(method)
    return ("", "") if steps is None else (millions(steps), f"{minutes:.1f}")


def training_steps(method: Row) -> float | None:
    """The steps that training one seed played or simulated."""
    steps = method.mean("train", "env_steps") + method.mean("train", "lookahead_steps")
    return None if math.isnan(steps) or made_elsewhere(method.first) else float(steps)


def core_minutes(method: Row) -> float | None:
    """What training and validating one seed cost."""
    seconds = np.array([run.core_seconds for run in method.runs], float).mean()
    return None if math.isnan(seconds) else float(seconds / 60)
