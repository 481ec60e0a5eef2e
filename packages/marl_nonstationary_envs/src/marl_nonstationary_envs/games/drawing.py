"""Pictures of the games as RGB arrays, drawn with NumPy so that no display is needed."""

import colorsys
from collections.abc import Sequence

import numpy as np

SEAT_COLOURS = ((215, 70, 55), (55, 120, 215))
_BACKGROUND = 245
_CELL = 16
_MOVES_SHOWN = 32


def action_colours(n_actions: int) -> np.ndarray:
    """(actions, 3), from 0 to 255."""
    hues = (0.58 + np.arange(n_actions) / n_actions) % 1
    return 255 * np.array([colorsys.hsv_to_rgb(hue, 0.75, 0.85) for hue in hues])


def draw_moves(moves: np.ndarray, n_actions: int) -> np.ndarray:
    """Draw the latest moves (players, steps) with a row per seat and a colour per action."""
    shown = moves[:, -_MOVES_SHOWN:]
    cells = np.full((len(moves), _MOVES_SHOWN, 3), _BACKGROUND, dtype=np.uint8)
    cells[:, : shown.shape[1]] = action_colours(n_actions)[shown]
    image = cells.repeat(_CELL, axis=0).repeat(_CELL, axis=1)
    image[::_CELL] = image[:, ::_CELL] = _BACKGROUND
    return image


def draw_levels(levels: np.ndarray, limits: np.ndarray, marks: Sequence[float]) -> np.ndarray:
    """Draw two seats' latest levels (2, steps) against time, over a grey line at each mark.

    `limits` holds the lowest and the highest level. The first seat's line is the thinner and lies
    on top, so both show where they are equal.
    """
    image = np.full((8 * _CELL, _MOVES_SHOWN * _CELL, 3), _BACKGROUND, dtype=np.uint8)
    rows = len(image) - _CELL // 2, _CELL // 2
    image[np.interp(marks, limits, rows).astype(int)] = 170
    for seat, half_width in ((1, 4), (0, 2)):
        heights = np.interp(levels[seat, -_MOVES_SHOWN:], limits, rows).astype(int)
        for step, row in enumerate(heights):
            top, bottom = sorted((row, heights[max(step - 1, 0)]))
            left, colour = step * _CELL, SEAT_COLOURS[seat]
            image[top:bottom, left + 2 * seat] = colour
            image[row - half_width : row + half_width, left : left + _CELL] = colour
    return image


def draw_capsules(
    ends: np.ndarray, radii: np.ndarray, colours: np.ndarray, centre: float
) -> np.ndarray:
    """Draw capsules from the side, over a floor with a stripe every half metre.

    Args:
        ends: (capsules, 2, 2), the (x, z) of both ends of each axis, in metres.
        radii: (capsules,), in metres.
        colours: (capsules, 3), from 0 to 255.
        centre: The x that the camera follows.
    """
    x, z = np.meshgrid(centre + np.linspace(-1.5, 1.5, 480), np.linspace(1.7, -0.3, 320))
    image = np.full((*x.shape, 3), _BACKGROUND, dtype=np.uint8)
    image[z < 0] = np.where(x[z < 0] % 1 < 0.5, 190, 160)[:, None]
    pixels = np.stack([x, z], axis=-1)
    for (start, stop), radius, colour in zip(ends, radii, colours, strict=True):
        axis, offset = stop - start, pixels - start
        along = np.clip(offset @ axis / (axis @ axis), 0, 1)
        image[np.linalg.norm(offset - along[..., None] * axis, axis=-1) < radius] = colour
    return image
