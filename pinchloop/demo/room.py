"""The room from above, in characters."""

import itertools
import math
from collections.abc import Sequence
from string import ascii_uppercase

from rich.text import Text

from pinchloop.controller.config.geometry import Geometry
from pinchloop.controller.messages.state import State

PINCH, TARGET, USER, FAINT = "bold green", "yellow", "bold magenta", "dim"
KEY = Text.assemble(("●", PINCH), " pinch  ", ("○", TARGET), " target  ", ("A", USER), " user")
_ROWS_BETWEEN = 3


def room(geometry: Geometry, width: int, state: State, pinch_x_m: Sequence[float]) -> Text:
    """A user whose cell is taken gets the nearest free one, so that nobody is hidden."""
    slot_x_m, y_m = geometry.slot_x_m, geometry.y_m
    height = _ROWS_BETWEEN * (len(y_m) - 1) + 1
    marks: dict[tuple[int, int], tuple[str, str]] = {}

    def cell(x: float, y: float) -> tuple[int, int]:
        column = round((x - slot_x_m.min()) / (slot_x_m.max() - slot_x_m.min()) * (width - 1))
        row = round((y_m.max() - y) / (y_m.max() - y_m.min()) * (height - 1))
        return min(max(row, 0), height - 1), min(max(column, 0), width - 1)

    def nearest_free(row: int, column: int) -> tuple[int, int]:
        if (row, column) not in marks:
            return row, column
        free = (each for each in itertools.product(range(height), range(width)) if each not in marks)
        return min(free, key=lambda each: math.hypot(2 * (each[0] - row), each[1] - column))

    for xs, y, target, x in zip(slot_x_m, y_m, state["target"], pinch_x_m, strict=True):
        if target is not None:
            marks[cell(xs[target], y)] = "○", TARGET
        if not math.isnan(x):
            marks[cell(x, y)] = "●", PINCH
    for letter, user in zip(ascii_uppercase, state["users"], strict=False):
        if user["x"] is not None and user["y"] is not None:
            marks[nearest_free(*cell(user["x"], user["y"]))] = letter, USER
    floors = [(" ", "") if row % _ROWS_BETWEEN else ("─", FAINT) for row in range(height)]
    lines = ([marks.get((row, column), floor) for column in range(width)] for row, floor in enumerate(floors))
    return Text("\n").join(Text.assemble(*line) for line in lines)
