"""Reads surveyed points: where each is in the tracker's coordinates, and in the rig's."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pinchloop.controller.config.frame import METRES_PER
from pinchloop.controller.inputs import limits
from pinchloop.controller.inputs.errors import InputError, printable
from pinchloop.controller.kernels.arrays import FloatArray
from pinchloop.sim.traces.reading.refusals import refusal
from pinchloop.sim.traces.reading.source import opened
from pinchloop.sim.traces.tables.table import Row, Table, filled_width
from pinchloop.sim.traces.values.cells import CellError, Numbers, is_comment, is_number
from pinchloop.sim.traces.values.names import AXES, Column, column_named

HEADER = "tracker_x,tracker_y,tracker_z,rig_x,rig_y,rig_z"
_CURE = f"Write a point a row under the header {HEADER}. The heights may be left out."
_RIG = re.compile(r"(?<![a-z])(?:rig|survey|true|truth|room|ref|target|world|to\b)", re.I)
_MAX_POINTS = 10_000


@dataclass(frozen=True)
class Survey:
    lines: list[int]
    tracker: FloatArray
    """[N, 3], with 0 on an axis that is not given."""
    rig_m: FloatArray
    """[N, 3]"""
    tracker_axes: str
    has_heights: bool
    """On both sides."""
    unit: str | None
    """The tracker's, if the header gives it."""


def read_survey(path: Path) -> Survey:
    try:
        with opened(path) as source:
            if why := refusal(source):
                raise InputError(f"{why.partition('. ')[0].rstrip('.')}. {_CURE}")
            with source.text() as text:
                return _survey(Table(text))
    except InputError as error:
        raise InputError(
            f"{printable(path, 300)}: {str(error).replace('a trace file', 'a CSV file of points')}"
        ) from None


def _survey(table: Table) -> Survey:
    at, tracker, rig = _sides(table)
    read = [*tracker.values(), *rig.values()]
    rows = [
        (line, row + [""] * (1 + max(n for n, _ in read) - len(row)))
        for block in table.blocks(at, 1000)
        for line, row in block.rows()
        if filled_width(row) > 1 and not is_comment(row) and "".join(row).strip("-= \x1a")
    ]
    if len(rows) > _MAX_POINTS:
        raise InputError(f"It has over {_MAX_POINTS:,} points. A handful will do.")
    width = max(filled_width(table.head[at - 1]) if at else 0, 1 + max(n for n, _ in read))
    if wide := [line for line, row in rows if filled_width(row) > width]:
        raise InputError(f"Line {wide[0]} has more than {width} cells. Look for a separator inside a number.")
    numbers = Numbers((row[n] for _, row in rows for n, _ in read), table.separator)
    points = np.zeros((2, len(rows), 3))
    for side, columns in zip(points, (tracker, rig), strict=True):
        for axis, (index, column) in columns.items():
            side[:, AXES.index(axis)] = _values(rows, index, numbers)
            if column.unit not in (None, *METRES_PER):
                raise InputError(f'The unit of "{printable(column.label)}" is none of {", ".join(METRES_PER)}.')
    units = [{column.unit for _, column in side.values()} - {None} for side in (tracker, rig)]
    if max(map(len, units)) > 1:
        raise InputError("The axes of one side are in several units. Give them one.")
    rig_m = points[1] * METRES_PER[next(iter(units[1]), None) or "m"]
    if (abs(rig_m) > limits.MAX_COORDINATE_M).any():
        raise InputError("The rig's coordinates go past 10 km. Give them in metres.")
    heights = len(tracker) == len(rig) == 3
    return Survey(
        [line for line, _ in rows], points[0], rig_m, "".join(sorted(tracker)), heights, next(iter(units[0]), None)
    )


Side = dict[str, tuple[int, Column]]


def _sides(table: Table) -> tuple[int, Side, Side]:
    """The index of the first row of points, and the columns of the tracker's axes and of the rig's."""
    for at, row in enumerate(table.head):
        sides: list[Side] = []
        owners: dict[str, Side] = {}
        for index, column in enumerate(map(_named, row)):
            if column.role in AXES:
                if column.owner not in owners or column.role in owners[column.owner]:
                    owners[column.owner] = {}
                    sides.append(owners[column.owner])
                owners[column.owner][str(column.role)] = index, column
        if len(sides) == 2 and min(map(len, sides)) >= 2:
            tracker, rig = sorted(sides, key=_rig_likeness)
            if not {"x", "y"} <= rig.keys():
                raise InputError(f"The rig's side lacks x or y. {_CURE}")
            return at + 1, tracker, rig
    at = table.first_data()
    row = next(iter(table.sample(at)), [])
    numeric = [n for n, cell in enumerate(row) if is_number(cell)]
    if len(numeric) not in (4, 6) or any(
        filled_width(above) >= len(numeric) and not is_comment(above) for above in table.head[:at]
    ):
        raise InputError(f"It has no pair of positions in a row. {_CURE}")
    half = len(numeric) // 2
    tracker, rig = (
        {a: (n, Column()) for a, n in zip(AXES, part, strict=False)} for part in (numeric[:half], numeric[half:])
    )
    return at, tracker, rig


def _named(label: str) -> Column:
    """Here tx and rx are the two sides."""
    return column_named(re.sub(r"^([tr])([xyz])\b", lambda m: f"{'rig' if m[1] == 'r' else 'tracker'}_{m[2]}", label))


def _rig_likeness(side: Side) -> int:
    """A tie leaves the tracker first."""
    owner = next(iter(side.values()))[1].owner
    return 2 * ("rig" in owner.casefold()) + bool(_RIG.search(owner)) - 2 * ("track" in owner.casefold())


def _values(rows: list[tuple[int, Row]], index: int, numbers: Numbers) -> FloatArray:
    try:
        values = numbers.floats([row[index] for _, row in rows])
        if not (abs(values) < 1e9).all():
            raise CellError(int((abs(values) < 1e9).argmin()), "is no coordinate. Mend it, or put # before the row")
    except CellError as error:
        line, row = rows[error.index]
        raise InputError(f'On line {line}, in column {index + 1}, "{printable(row[index])}" {error}.') from None
    return values
