"""How one run is shown: its title, and the small table of its scores."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from marl_nonstationary_envs.internal import aligned
from meta_agents.internal import METHODS

NOT_HELD_OUT = "This population has no splits: training on it meets these very personas."
_MOST_COLUMNS = 8


def title_of(results: Mapping[str, Any]) -> str:
    """What tables and plots call a run: its label, or else its algorithm."""
    algo = results["algo"]
    return str(results.get("label") or (METHODS[algo].title if algo in METHODS else algo))


def is_arena(test: Mapping[str, Any]) -> bool:
    return bool(test["population"].get("arena"))


def learner_groups(test: Mapping[str, Any]) -> dict[str, list[str]]:
    """The seen and the unseen types of a league's test. Other tests have no such groups."""
    unseen = test["unseen_types"]
    if is_arena(test) or not (unseen or test["population"].get("learners")):
        return {}
    groups = {"seen": [label for label in test["by_type"] if label not in unseen], "unseen": unseen}
    return {name: types for name, types in groups.items() if types}


def learner_name(label: str, groups: Mapping[str, Sequence[str]]) -> str:
    return f"{label} (unseen)" if label in groups.get("unseen", ()) else label


def group_mean(test: Mapping[str, Any], types: Sequence[str], key: str = "auc") -> Any:
    """The "auc" or the "curve" over all personas of these types."""
    sizes = [len(test["persona_aucs"][label]) for label in types]
    if "personas" in test:  # In a sample, a type counts by its size in the whole split.
        totals = np.bincount(test["sample"]["types"], test["sample"]["stands_for"])
        sizes = [totals[list(test["by_type"]).index(label)] for label in types]
    return np.average([test["by_type"][label][key] for label in types], axis=0, weights=sizes)


def worst_learner(test: Mapping[str, Any]) -> str:
    return min(test["by_type"], key=lambda label: test["by_type"][label]["auc"])


def overlap_note(overlap: Mapping[str, int]) -> str:
    """What to say of personas that training or selection has met, if there are any."""
    uses = {"train": "training met", "val": "selection met"}
    counts = [f"{text} {overlap[use]}" for use, text in uses.items() if overlap.get(use)]
    return f"Not held out: of these personas, {' and '.join(counts)}." if counts else ""


def _stretches(batches: int) -> list[np.ndarray]:
    """The batches of each column: the first alone, and the rest in as many as fit a terminal."""
    first, rest = np.split(np.arange(batches), [1])
    return [first, *np.array_split(rest, min(len(rest), _MOST_COLUMNS - 1))]


def _curve_lines(test: Mapping[str, Any]) -> list[str]:
    """The header, and a line for each curve."""
    groups, stretches = learner_groups(test), _stretches(len(test["curve"]))
    peer_aucs = test["peer_aucs"] if test["population"].get("agents") else {}
    curves = [(learner_name(x, groups), score["curve"], x) for x, score in test["by_type"].items()]
    if len(groups) > 1:
        curves += [
            (f"all {x}", group_mean(test, each, "curve"), None) for x, each in groups.items()
        ]
    if len(curves) == 1:
        curves = []
    curves.append(("arena score" if is_arena(test) else "all", test["curve"], None))
    curves.append(("(the peers)", test["peer_curve"], None))

    def means(curve: Sequence[float], digits: int) -> list[str]:
        known = np.ma.masked_invalid(np.array(curve, float))  # A measure may skip some batches.
        return [f"{known[x].mean():.{digits}f}" if known[x].count() else "" for x in stretches]

    titles = [f"{x[0]}-{x[-1]}" if len(x) > 1 else str(x[0]) for x in stretches]
    rows = [["batch", *titles, "AUC", "peer's AUC" if len(peer_aucs) > 1 else ""]]
    for name, curve, label in curves:
        theirs = f"{peer_aucs[label]:.2f}" if label in peer_aucs else ""
        rows.append([name, *means(curve, 2), f"{sum(curve[1:]):.2f}", theirs])
    rows += [[name, *means(x, 3), "", ""] for name, x in test.get("measure_curves", {}).items()]
    lines = [aligned(rows)]
    if len(stretches) < len(test["curve"]):
        lines.append("A column is the mean over its batches. `eval --json` gives each one.")
    return lines


def score_table(test: Mapping[str, Any]) -> str:
    """The scores along a chain and the AUC: by persona type, over all, and for the peers."""
    lines = _curve_lines(test)
    if is_arena(test):
        lines.append("The arena score is the mean of the types' AUCs.")
    if learner_groups(test):
        worst = worst_learner(test)
        lines.append(f"Worst learner: {worst}, with AUC {test['by_type'][worst]['auc']:.2f}.")
    if (error := test["standard_error"]) is not None:
        count = sum(map(len, test["persona_aucs"].values()))
        lines.append(f"The AUC's standard error over its {count:,} personas is {error:.2f}.")
    if "personas" in test:
        lines.append(f"The personas are {test['personas']}.")
    if not test.get("measure_curves"):
        lines += [f"{name}: {value:.2f}" for name, value in test.get("measures", {}).items()]
    met = overlap_note(test["overlap"])
    if met or not (test["held_out"] or test["population"].get("agents")):
        lines.append(met or NOT_HELD_OUT)
    if test["white_box"]:
        lines.append(
            "White-box: the agent read its peers' parameters, and simulated "
            f"{test['lookahead_steps']:,} look-ahead steps per chain."
        )
    return "\n".join(lines)
