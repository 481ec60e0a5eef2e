"""How one run is shown: its title, and the small table of its scores."""

from collections.abc import Mapping
from typing import Any

from meta_agents import ALGORITHMS

NOT_HELD_OUT = "This population has no splits: training on it meets these very personas."


def title_of(results: Mapping[str, Any]) -> str:
    """What tables and plots call a run: its label, or else its algorithm."""
    algo = results["algo"]
    return str(results.get("label") or (ALGORITHMS[algo].title if algo in ALGORITHMS else algo))


def overlap_note(test: Mapping[str, Any]) -> str:
    """What to say of personas that training or selection has met, if there are any."""
    uses = {"train": "training met", "val": "selection met"}
    counts = [
        f"{text} {n}" for use, text in uses.items() if (n := test.get("overlap", {}).get(use))
    ]
    return f"Not held out: of these personas, {' and '.join(counts)}." if counts else ""


def score_table(test: Mapping[str, Any]) -> str:
    """The score in each batch and the AUC: by persona type, over all, and for the peers."""
    rows = [(label, score["curve"]) for label, score in test["by_type"].items()]
    rows = [*(rows if len(rows) > 1 else []), ("all", test["curve"])]
    rows.append(("(the peers)", test["peer_curve"]))
    width = max(len(label) for label, _ in rows)
    header = "".join(f"{index:>8}" for index in range(len(test["curve"])))
    lines = [f"{'batch':<{width}}{header}{'AUC':>9}"]
    for label, curve in rows:
        scores = "".join(f" {score:7.2f}" for score in curve)
        lines.append(f"{label:<{width}}{scores} {sum(curve[1:]):8.2f}")
    if not test["held_out"]:
        lines.append(overlap_note(test) or NOT_HELD_OUT)
    if test["white_box"]:
        lines.append(
            "White-box: the agent read its peers' parameters, and simulated "
            f"{test['lookahead_steps']:,} look-ahead steps per chain."
        )
    return "\n".join(lines)
