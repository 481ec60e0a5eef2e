"""The table of scores in the terminal."""

from helpers import LAKE, results_of

from meta_bench.common.summary import score_table


def test_a_long_chains_scores_are_shown_in_stretches():
    curve = list(range(99))
    lines = score_table(
        results_of(LAKE)["test"] | {"by_type": {}, "curve": curve, "peer_curve": curve}
    )
    header, scores = (line.split() for line in lines.splitlines()[:2])
    assert (header[:4], header[-2:]) == (["batch", "0", "1-14", "15-28"], ["85-98", "AUC"])
    assert (scores[:4], scores[-1]) == (["all", "0.00", "7.50", "21.50"], "4851.00")
