"""Turns batches of a table's cells into fixes."""

from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np

from pinchloop.controller.config.frame import METRES_PER, in_metres
from pinchloop.controller.inputs import limits
from pinchloop.controller.inputs.errors import InputError, printable
from pinchloop.controller.kernels.arrays import BoolArray, FloatArray, IntArray
from pinchloop.sim.traces.reading.samples import Samples, too_far
from pinchloop.sim.traces.tables.layout import Group, Layout
from pinchloop.sim.traces.tables.rows import Batch
from pinchloop.sim.traces.tables.timing import Timing
from pinchloop.sim.traces.values.cells import CellError, Numbers
from pinchloop.sim.traces.values.ids import ONLY_USER, read_id
from pinchloop.sim.traces.values.names import AXES
from pinchloop.sim.traces.values.times import NO_TIME, YEAR_NS

T = TypeVar("T")


class Fixes:
    """Collects the fixes that are not lost, in metres and the file's own axes."""

    def __init__(self, layout: Layout, timing: Timing, numbers: Numbers) -> None:
        self._layout = layout
        self._timing = timing
        self._numbers = numbers
        self._names: dict[str, int] = {}
        self._users_by_cell: dict[str, dict[str, int]] = {}
        self._kinds: dict[str, str] = {}
        self._parts = [(np.empty(0, np.int64), np.empty(0, np.int64), np.empty((0, 3)))]
        self._usual_ns: float | None = None
        self._skipped = 0

    def add(self, batch: Batch, groups: Sequence[tuple[Group, dict[str, str]]]) -> None:
        """groups: each with its axes' units."""
        t_ns = self.times(batch)
        for group, units in groups:
            position = np.zeros((len(t_ns), 3))
            for axis, index in group.axes.items():
                position[:, AXES.index(axis)] = self._lengths(batch, index, units[axis])
            found = ~np.isnan(position).any(axis=1) & (t_ns != NO_TIME)
            if self._layout.zeros == "lost":
                found &= position.any(axis=1)
            user = self._users(batch, group, found)
            vacant = (user < 0) & (len(groups) > 1)  # a group that nobody is in just now
            self._skipped += int(np.count_nonzero(~found & ~vacant))
            self._parts.append((t_ns[found], user[found], position[found]))

    def take(self) -> Samples:
        """Those that were added since the last call."""
        t_ns, user, position = (np.concatenate(part) for part in zip(*self._parts, strict=True))
        del self._parts[1:]
        skipped, self._skipped = self._skipped, 0
        return Samples(t_ns, user, list(self._names), position, skipped)

    def times(self, batch: Batch) -> IntArray:
        if self._timing.fps:
            return np.array([round(frame * 1e9 / self._timing.fps) for frame in batch.frames])
        parts = np.array([self.column(batch, index, parse) for index, parse in self._timing.parts.items()])
        known = (parts != NO_TIME).all(axis=0)
        t_ns = np.where(known, parts.sum(axis=0) + self._timing.offset_ns, NO_TIME)
        if known.any():
            if self._usual_ns is None:
                self._usual_ns = float(np.median(t_ns[known]))
            fault = "is over a year from the other times. Mend it, or give the unit with --time-unit"
            self._refuse(batch, next(iter(self._timing.parts)), known & (abs(t_ns - self._usual_ns) > YEAR_NS), fault)
        return t_ns

    def _lengths(self, batch: Batch, index: int, unit: str) -> FloatArray:
        values = self.column(batch, index, self._numbers.floats)
        self._refuse(batch, index, abs(values) > limits.MAX_COORDINATE_M / METRES_PER[unit], too_far(unit))
        return in_metres(values, METRES_PER[unit])

    def _users(self, batch: Batch, group: Group, found: BoolArray) -> IntArray:
        if group.user is None:
            return np.full(len(found), self._number(read_id(group.owner) or ONLY_USER))
        cells, kind = batch.column(group.user), group.owner if self._layout.kinds else ""
        by_cell = self._users_by_cell.setdefault(kind, {})
        for cell in dict.fromkeys(cells):
            if cell not in by_cell:
                name = read_id(cell)
                if name and self._kinds.setdefault(name, kind) != kind:
                    name = f"{name} ({kind})"
                by_cell[cell] = self._number(name) if 0 < len(name) <= limits.MAX_ID_CHARACTERS else -1
        user = np.fromiter(map(by_cell.__getitem__, cells), np.int64, len(cells))
        fault = f"is no id. Give each row an id of 1 to {limits.MAX_ID_CHARACTERS} characters"
        self._refuse(batch, group.user, found & (user < 0), fault)
        return user

    def _number(self, name: str) -> int:
        if len(name) > limits.MAX_ID_CHARACTERS:
            raise InputError(f'The id "{printable(name)}" is over the limit of {limits.MAX_ID_CHARACTERS} characters.')
        return self._names.setdefault(name, len(self._names))

    def column(self, batch: Batch, index: int, parse: Callable[[Sequence[str]], T]) -> T:
        try:
            return parse(batch.column(index))
        except CellError as error:
            raise self._error(batch, error.index, index, str(error)) from None

    def _refuse(self, batch: Batch, index: int, wrong: BoolArray, fault: str) -> None:
        if wrong.any():
            raise self._error(batch, int(wrong.argmax()), index, fault)

    def _error(self, batch: Batch, row: int, index: int, fault: str) -> InputError:
        cell = printable(batch.column(index)[row].strip(), 40)
        return InputError(f'On line {batch.lines[row]}, in {self._layout.describe(index)}, "{cell}" {fault}.')
