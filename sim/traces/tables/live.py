"""Reads a table row by row as it is being written, with the layout that its file would have."""

import io
from collections import deque
from collections.abc import Sequence

import numpy as np

from pinchloop.controller.config.frame import METRES_PER
from pinchloop.controller.inputs.errors import InputError, printable
from pinchloop.sim.traces.reading.fixes import LOST, Fix
from pinchloop.sim.traces.reading.interface import Options
from pinchloop.sim.traces.streams.parser import Parser
from pinchloop.sim.traces.tables import transforms
from pinchloop.sim.traces.tables.batches import Fixes
from pinchloop.sim.traces.tables.exports import describe
from pinchloop.sim.traces.tables.layout import Group, find, groups, numbers_of, units
from pinchloop.sim.traces.tables.rows import Batch
from pinchloop.sim.traces.tables.table import Row, Table, filled_width, is_data, split
from pinchloop.sim.traces.tables.timing import Timing, timing
from pinchloop.sim.traces.values.cells import cells_of, is_lost, number_in
from pinchloop.sim.traces.values.names import AXES, names_axes
from pinchloop.sim.traces.values.times import NO_TIME

_HEAD_LINES = 50


class LiveTable(Parser):
    format = "table"
    noun = "a table"
    unit: str | None = None

    def __init__(self, options: Options, up: str) -> None:
        super().__init__()
        self._options, self._up = options, up
        self._head: deque[str] = deque(maxlen=_HEAD_LINES)
        self._groups: list[Group] = []

    @staticmethod
    def recognises(line: str) -> bool:
        return "{" not in line and (names_axes(cells_of(line)) or names_axes(line.split()))

    def feed(self, line: str) -> Sequence[Fix]:
        row = split(line, self._layout.table.separator) if self._groups else cells_of(line)
        if not is_data(row) and not is_data(line.split()):
            if self._groups and self.recognises(line):  # the sender has started again
                self._head.clear()
                self._groups = []
            if not self._groups:
                self._head.append(line)
            return ()
        if not self._groups or (self._layout.format == "rostopic" and filled_width(row) > len(self._layout.columns)):
            self._begin(line)
            row = split(line, self._layout.table.separator)
        width = len(self._layout.columns)
        if filled_width(row) > width or (len(row) < width and not self._layout.ragged):
            raise InputError(f"the row has {len(row)} cells, and the table {width} columns.")
        row += [""] * (width - len(row))
        batch = Batch(row, len(row), [1], [0])
        if self._links:
            return self.frames.fixes(next(iter(transforms.poses_in(batch, self._links, self._fixes, self._numbers))))
        t_ns = int(self._fixes.times(batch)[0]) if self._timed else NO_TIME
        fixes = (self._fix(row, group, None if t_ns == NO_TIME else t_ns) for group in self._groups)
        return [fix for fix, group in zip(fixes, self._groups, strict=True) if fix.user or group.user is None]

    def _begin(self, line: str) -> None:
        layout = describe(Table(io.StringIO("\n".join([*self._head, line, ""]))), self._options.columns)
        found = groups(layout, self._up)
        stated = set() if self._options.unit else {unit for group in found for unit in units(layout, group).values()}
        if len(stated) > 1 or not stated <= {None, *METRES_PER}:
            raise InputError(
                f"the columns are in {printable(' and '.join(map(str, stated)))}. Give one unit with --unit."
            )
        self.unit = next(iter(stated), None)
        self._numbers = numbers_of(layout)
        self._timed = find(layout, "t") is not None
        # Frames and rows are no clock here: such fixes are timed by their arrival.
        self._fixes = Fixes(
            layout, timing(layout, self._numbers, None, None) if self._timed else Timing(""), self._numbers
        )
        self._links = transforms.links_of(layout, found) if self._timed else []
        self._layout, self._groups = layout, found

    def _fix(self, row: Row, group: Group, t_ns: int | None) -> Fix:
        cells = {axis: row[index] for axis, index in group.axes.items()}
        if is_lost(cells.get(self._up[-1], "")):
            cells.pop(self._up[-1], None)
        position = [number_in(cells.get(axis, "0")) for axis in AXES[: 2 + ("z" in cells)]]
        user = group.owner if group.user is None else row[group.user].strip()
        return Fix(t_ns, user, position if len(cells) < 3 or np.any(position) else LOST)
