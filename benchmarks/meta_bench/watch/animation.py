"""Draws a chain's scenes as a GIF: the play, the peer's policy and the scores."""

import io
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from PIL import Image, ImageOps

from marl_nonstationary_envs import Task
from marl_nonstationary_envs.internal import SEAT_COLOURS, ActionScale, action_colours
from meta_bench.common.figures import plot_style, wrapped
from meta_bench.common.fonts import add_fallback_fonts
from meta_bench.watch.frames import Scene, shown_batches, with_progress

SIGNATURE = b"meta-bench watch"
"""The comment in every GIF, by which a later command knows that it may replace the file."""
_STEP_MS, _BATCH_MS, _END_MS = 50, 1000, 2500
_SLOWEST_STEP_MS = 150
_MOST_LABELS = 12
_AGENT, _PEERS = "#222222", "#9b59b6"


def animated_gif(scenes: Sequence[Scene], task: Task, title: str) -> bytes:
    """The panels are drawn once a batch, and each step's picture is pasted onto them."""
    frames, durations = [], []
    with plot_style():
        board = _Board(scenes, task, title)
        for index in with_progress(shown_batches(task), "Drawing", len(shown_batches(task))):
            shown = board.frames(index)
            slowest = _SLOWEST_STEP_MS if scenes[index].pictures else _BATCH_MS
            frames += shown
            durations += [max(_STEP_MS, min(_BATCH_MS // len(shown), slowest))] * len(shown)
    durations[-1] = _END_MS
    first, *rest = _with_one_palette(frames)
    content = io.BytesIO()
    first.save(
        content,
        "GIF",
        save_all=True,
        append_images=rest,
        duration=durations,
        loop=0,
        comment=SIGNATURE,
    )
    return content.getvalue()


class _Board:
    """A strip of moves lies above the other two panels, and any other picture beside them."""

    def __init__(self, scenes: Sequence[Scene], task: Task, title: str) -> None:
        self._scenes, self._task = scenes, task
        self._policies = np.array([scene.policy for scene in scenes])
        self._scores = np.array([scene.scores for scene in scenes])
        width, height = next((x.size for scene in scenes for x in scene.pictures), (1, 1))
        if width > 2.5 * height:
            strip = 6.5 * height / width
            size, layout, rows = (7.2, 3.5 + strip), "PP;LS", [strip, 2.0]
        else:
            size, layout, rows = (10, 3.4), "PLS", [1]
        figure = Figure(figsize=size, dpi=100, layout="constrained")
        figure.suptitle(wrapped(title, 200, 1), fontsize=10, fontweight="bold", wrap=True)
        add_fallback_fonts(figure)
        self._canvas = FigureCanvasAgg(figure)
        self._axes = figure.subplot_mosaic(layout, height_ratios=rows)
        self._draw(len(scenes) - 1)
        figure.set_layout_engine("none")  # From here on the panels stay where they are.

    def frames(self, index: int) -> list[Image.Image]:
        board = self._draw(index)
        left, bottom, width, height = map(round, self._axes["P"].bbox.bounds)
        frames = []
        for picture in self._scenes[index].pictures:
            fitted = ImageOps.contain(picture, (width, height), Image.Resampling.NEAREST)
            corner = left + (width - fitted.width) // 2, board.height - bottom - height
            frames.append(board.copy())
            frames[-1].paste(fitted, corner)
        return frames or [board]

    def _draw(self, index: int) -> Image.Image:
        for axes in self._axes.values():
            axes.clear()
        _draw_play(self._axes["P"], self._scenes[index], index, self._task)
        if (scale := self._task.game.action_scale) is not None:
            _draw_levels(self._axes["L"], np.array([x.levels for x in self._scenes]), index, scale)
        elif self._task.game.action_space(1).shape:
            _draw_spread(self._axes["L"], self._policies, index)
        else:
            from_moves = self._scenes[index].from_moves
            _draw_probabilities(self._axes["L"], self._policies, index, self._task, from_moves)
        _draw_scores(self._axes["S"], self._scores, index, self._task)
        self._canvas.draw()
        return Image.fromarray(np.asarray(self._canvas.buffer_rgba())).convert("RGB")


def _draw_play(axes: Axes, scene: Scene, index: int, task: Task) -> None:
    title = f"Batch {index} of {task.chain_length}"
    if scene.pictures:
        axes.set_axis_off()
        title = ": ".join(filter(None, [title, task.game.picture_key]))
    else:
        axes.plot(scene.rewards[0].cumsum(), color=_AGENT)
        axes.plot(scene.rewards[1:].mean(axis=0).cumsum(), "--", color=_PEERS)
        axes.set(xlabel="step of one episode", ylabel="reward so far")
    axes.set_title(title)


def _draw_probabilities(
    axes: Axes, policies: np.ndarray, index: int, task: Task, from_moves: bool
) -> None:
    """Stacked bars, with a tick where the first action's probability began."""
    table = policies[index]
    (states, actions), game = table.shape, task.game
    names = game.action_names if len(game.action_names) == actions else range(actions)
    tops, few = table.cumsum(axis=1).T, states <= _MOST_LABELS
    for name, share, top, colour in zip(names, table.T, tops, action_colours(actions), strict=True):
        style: dict[str, Any] = {"color": colour / 255, "label": str(name)}
        axes.bar(range(states), share, 0.8 if few else 1.0, top - share, **style)
    if few:
        edges = np.arange(states) - 0.4, np.arange(states) + 0.4
        axes.hlines(policies[0, :, 0], *edges, color="black", linewidth=1.2, label="at first")
        axes.set_xticks(range(states), getattr(game, "state_names", ["all steps"]), fontsize=8)
    if actions <= _MOST_LABELS:
        axes.legend(loc="center left", bbox_to_anchor=(0.98, 0.5), handlelength=1, fontsize=8)
    what, amount = ("moves", "share") if from_moves else ("policy", "probability")
    axes.set(title=f"The peer's {what}", xlabel="what it sees", ylabel=amount, ylim=(0, 1))


def _draw_spread(axes: Axes, policies: np.ndarray, index: int) -> None:
    (means, deviations), parts = policies.swapaxes(0, 1), np.arange(policies.shape[2])
    for shown, shift, colour, label in (
        (0, -0.08, "0.7", "at first"),
        (index, 0.08, _PEERS, "now"),
    ):
        axes.errorbar(
            parts + shift, means[shown], deviations[shown], fmt="o", color=colour, label=label
        )
    axes.set_ylim(_padded(np.array([means - deviations, means + deviations]), above=0.3))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.set(title="The peer's actions", xlabel="part of the action", ylabel="mean ± deviation")
    axes.legend(loc="upper center", ncols=2, fontsize=8)


def _draw_levels(axes: Axes, levels: np.ndarray, index: int, scale: ActionScale) -> None:
    """Both seats' mean levels (batches, 2) so far, in the colours of the game's picture."""
    for name, value in scale.marks.items():
        axes.axhline(value, color="0.7", linewidth=1)
        axes.text(1.01, value, name, transform=axes.get_yaxis_transform(), va="center", fontsize=8)
    for curve, colour in zip(levels[: index + 1].T, SEAT_COLOURS, strict=True):
        axes.plot(curve, "o-", color=np.divide(colour, 255), markersize=3)
    axes.set_xlim(_padded(np.array([0, len(levels) - 1])))
    axes.set_ylim(_padded(scale.values))
    axes.xaxis.set_major_locator(MaxNLocator(8, integer=True))
    axes.set(title=f"Mean {scale.name}s", xlabel="batch", ylabel=scale.name)


def _draw_scores(axes: Axes, scores: np.ndarray, index: int, task: Task) -> None:
    curves = np.array([scores[:, 0], scores[:, 1:].mean(axis=1)])
    peers = "peer" if task.n_players == 2 else "peers"
    axes.plot(curves[0, : index + 1], "o-", color=_AGENT, markersize=4, label="agent")
    axes.plot(curves[1, : index + 1], "o--", color=_PEERS, markersize=2.5, label=peers)
    axes.set_xlim(_padded(np.array([0, task.chain_length])))
    axes.set_ylim(_padded(curves, above=0.3))
    axes.xaxis.set_major_locator(MaxNLocator(8, integer=True))
    axes.set(title="Scores", xlabel="batch", ylabel=task.game.score_name)
    axes.legend(loc="upper center", ncols=2, fontsize=8)


def _padded(values: np.ndarray, above: float = 0.06) -> tuple[float, float]:
    span = np.ptp(values) or 1.0
    return values.min() - 0.06 * span, values.max() + above * span


def _with_one_palette(frames: list[Image.Image]) -> list[Image.Image]:
    """With the same colours in every frame, a GIF stores only what changes."""
    samples = frames[:: max(1, len(frames) // 6)] + frames[-1:]
    colours = Image.fromarray(np.vstack([np.asarray(x) for x in samples])).quantize(
        128, Image.Quantize.MAXCOVERAGE
    )
    return [frame.quantize(palette=colours, dither=Image.Dither.NONE) for frame in frames]
