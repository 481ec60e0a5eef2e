"""How one run is shown: its title, and the small table of its scores."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from meta_agents.algorithms import METHODS

NOT_HELD_OUT = "This population has no splits: training on it meets these very personas."


def title_of(results: Mapping[str, Any]) -> str:
    """What tables and plots call a run: its label, or else its algorithm."""
    algo = results["algo"]
    return str(results.get("label") or (METHODS[algo].title if algo in METHODS else algo))


def is_arena(test: Mapping[str, Any]) -> bool:
    return bool(test["population"].get("arena"))


def learner_groups(test: Mapping[str, Any]) -> dict[str, list[str]]:
    """The seen and the unseen types of a league's test. Other tests have no such groups."""
    unseen = test.get("unseen_types", [])
    if is_arena(test) or not (unseen or test["population"].get("learners")):
        return {}
    groups = {"seen": [label for label in test["by_type"] if label not in unseen], "unseen": unseen}
    return {name: types for name, types in groups.items() if types}


def group_mean(test: Mapping[str, Any], types: Sequence[str], key: str = "auc") -> Any:
    """The "auc" or the "curve" over all personas of these types."""
    sizes = [len(test["persona_aucs"][label]) for label in types]
    return np.average([test["by_type"][label][key] for label in types], axis=0, weights=sizes)


def worst_learner(test: Mapping[str, Any]) -> str:
    return min(test["by_type"], key=lambda label: test["by_type"][label]["auc"])


def overlap_note(test: Mapping[str, Any]) -> str:
    """What to say of personas that training or selection has met, if there are any."""
    uses = {"train": "training met", "val": "selection met"}
    counts = [
        f"{text} {n}" for use, text in uses.items() if (n := test.get("overlap", {}).get(use))
    ]
    return f"Not held out: of these personas, {' and '.join(counts)}." if counts else ""


def score_table(test: Mapping[str, Any]) -> str:
    """The score in each batch and the AUC: by persona type, over all, and for the peers."""
    groups = learner_groups(test)
    rows = [
        (label + " (unseen)" * (label in groups.get("unseen", ())), score["curve"])
        for label, score in test["by_type"].items()
    ]
    if len(groups) > 1:
        rows += [
            (f"all {name}", group_mean(test, types, "curve")) for name, types in groups.items()
        ]
    rows = rows if len(rows) > 1 else []
    rows += [("arena score" if is_arena(test) else "all", test["curve"])]
    rows += [("(the peers)", test["peer_curve"])]
    measures = test.get("measure_curves", {})
    width = max(map(len, [*dict(rows), *measures]))
    peer_aucs = test.get("peer_aucs", {}) if test["population"].get("agents") else {}
    header = "".join(f"{index:>8}" for index in range(len(test["curve"])))
    header += f"{'AUC':>9}" + "  peer's AUC" * (len(peer_aucs) > 1)
    lines = [f"{'batch':<{width}}{header}"]
    for label, curve in rows:
        scores = "".join(f" {score:7.2f}" for score in curve)
        theirs = f"{peer_aucs[label]:12.2f}" if label in peer_aucs and len(peer_aucs) > 1 else ""
        lines.append(f"{label:<{width}}{scores} {sum(curve[1:]):8.2f}{theirs}")
    for name, curve in measures.items():
        lines.append(f"{name:<{width}}" + "".join(f" {value:7.3f}" for value in curve))
    if is_arena(test):
        lines.append("The arena score is the mean of the types' AUCs.")
    if groups:
        worst = worst_learner(test)
        lines.append(f"Worst learner: {worst}, with AUC {test['by_type'][worst]['auc']:.2f}.")
    if (error := test.get("standard_error")) is not None:
        count = sum(map(len, test["persona_aucs"].values()))
        lines.append(f"The AUC's standard error over its {count:,} personas is {error:.2f}.")
    if not measures:  # Older runs hold only the means.
        lines += [f"{name}: {value:.2f}" for name, value in test.get("measures", {}).items()]
    if overlap_note(test) or not (test["held_out"] or test["population"].get("agents")):
        lines.append(overlap_note(test) or NOT_HELD_OUT)
    if test["white_box"]:
        lines.append(
            "White-box: the agent read its peers' parameters, and simulated "
            f"{test['lookahead_steps']:,} look-ahead steps per chain."
        )
    return "\n".join(lines)
