"""Draws the user's rows among the published ones."""

from collections.abc import Sequence
from pathlib import Path

from marl_nonstationary_envs.internal import SCORE_TITLES, best_first, leaderboard_of
from meta_bench.common.figures import numbered_paths, panels, wrapped
from meta_bench.report.leagues import Comparison


def plot_leaderboards(compared: Sequence[Comparison], out: Path) -> list[Path]:
    """A figure for each game and budget, with a panel of bars for each score. Return the files."""
    boards = [board for board in compared if board.rows]
    paths = numbered_paths(out / "leaderboard.png", len(boards))
    return [_plot(board, path) for board, path in zip(boards, paths, strict=True)]


def _plot(board: Comparison, path: Path) -> Path:
    rows, published = best_first(board.rows), leaderboard_of(board.game).rows_at(board.steps)
    columns = zip(SCORE_TITLES, zip(*(row.scores for row in rows), strict=True), strict=True)
    shown = {title: scores for title, scores in columns if any(scores)}
    size = 10 / len(shown), 0.8 + 0.27 * len(rows)
    with panels(path, len(shown), len(shown), size, pdf=True, sharex=True, sharey=True) as all_axes:
        for axes, (title, scores) in zip(all_axes, shown.items(), strict=True):
            for place, (row, score) in enumerate(zip(rows, scores, strict=True)):
                if score is not None:
                    colour = "0.7" if row in published else "C1"
                    axes.barh(place, score.mean, xerr=score.margin, capsize=2, color=colour)
            axes.axvline(0, color="black", linewidth=0.8)
            axes.set(title=title, xlabel="test AUC", ylim=(len(rows) - 0.4, -0.6))
        all_axes[0].set_yticks(range(len(rows)), [wrapped(row.method, lines=2) for row in rows])
        all_axes[0].figure.suptitle(
            f"The {board.title}. Whiskers are 95% intervals over seeds and personas."
        )
    return path
