"""Sorts a table's rows of data from its comments, blanks and broken rows, and hands them on in batches."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from pinchloop.controller.inputs.errors import InputError
from pinchloop.sim.traces.tables.layout import Group, Layout
from pinchloop.sim.traces.tables.table import Block, Row, filled_width, is_data
from pinchloop.sim.traces.values.cells import is_comment, is_number

_BATCH_CELLS = 20_000  # small enough to stay in the processor's cache
_TOTALS = {case(word) for word in ("total", "sum", "mean", "average") for case in (str.lower, str.title, str.upper)}


@dataclass(frozen=True)
class Batch:
    cells: list[str]
    """Row after row, each `stride` long."""
    stride: int
    lines: Sequence[int]
    frames: Sequence[int]
    """Each row's place among the rows of data, for a table with no column of time."""

    def column(self, index: int) -> list[str]:
        return self.cells[index :: self.stride]


class Rows:
    """Yields batches of rows that are all long enough to index."""

    def __init__(self, layout: Layout, groups: list[Group], time_columns: list[int]) -> None:
        self._layout = layout
        self._width = len(layout.columns)
        self._labels = [column.label.casefold() for column in layout.columns]
        self._first_axis = min(index for group in groups for index in group.axes.values())
        self._user_first = any(group.user == 0 for group in groups)
        read = [*time_columns, *(n for group in groups for n in (*group.axes.values(), group.user or 0))]
        sample = layout.table.sample(layout.start)[:50]
        # A row that lacks a number, even an unread one, may have lost it anywhere: its cells could have shifted.
        numeric = [
            n for n in range(self._width) if 2 * sum(is_number("".join(r[n : n + 1])) for r in sample) > len(sample)
        ]
        self._least = max(read + numeric) + 1
        self._frame = 0
        self._ended = False
        self._short: tuple[int, int] | None = None
        self.notes: list[str] = []
        self._by_row = not time_columns
        self._empty = 0
        self.cut = False
        """Whether the last row was cut short and left out."""

    def __iter__(self) -> Iterator[Batch]:
        for block in self._layout.table.blocks(self._layout.start, max(_BATCH_CELLS // self._width, 64)):
            batch = self.of(block)
            if batch.lines:
                yield batch
            if self._ended:
                break
        if self._by_row and self._empty:
            self.notes.append(
                f"Rows of empty cells ({self._empty:,}) count as frames in which everyone was lost. "
                "If they are not frames, delete them."
            )
        if self._short:
            self.cut = True
            self.notes.append(f"The last row, on line {self._short[0]}, is cut short and left out.")

    def of(self, block: Block) -> Batch:
        return self._whole(block) or self._row_by_row(block)

    def _whole(self, block: Block) -> Batch | None:
        """The block, if it has no row that `_row_by_row` would leave out or refuse."""
        if self._short or not (grid := block.grid()):
            return None
        first, count = block.first_line, block.line_count
        batch = Batch(*grid, range(first, first + count), range(self._frame, self._frame + count))
        firsts, end = batch.column(0), self._layout.end
        if (
            batch.stride <= self._least
            or any(any(batch.column(index)) for index in range(self._width, batch.stride - 1))
            or not all(firsts)
            or not {self._layout.columns[0].label, *_TOTALS}.isdisjoint(firsts)
            or (end and any(map(end.match, firsts)))
        ):
            return None
        self._frame += count
        return batch

    def _row_by_row(self, block: Block) -> Batch:
        least, end = self._least, self._layout.end
        cells, lines, frames = [], [], []
        for line, row in block.rows():
            if end and row and end.match(row[0]):
                self._ended = True
                break
            plain = least <= len(row) <= self._width and row[0][:1].isdigit() and not self._short
            if plain or self._is_sample(line, row):
                cells += row[:least] + [""] * (least - len(row))
                lines.append(line)
                frames.append(self._frame)
                self._frame += 1
            elif len(row) > 1 and not any(row):  # a frame in which everyone was lost
                self._frame += 1
                self._empty += 1
        return Batch(cells, least, lines, frames)

    def _is_sample(self, line: int, row: Row) -> bool:
        filled = filled_width(row)
        if not filled or not row[filled - 1].strip("\x1a\0"):
            return False
        # An id such as #1 is no comment.
        if is_comment(row) and not (self._user_first and len(row) >= self._least and is_data(row[1:])):
            return False
        if row[0].lstrip("\ufeff").strip().casefold() == self._labels[0] and self._is_header(row):
            return False
        if row[0].strip() in _TOTALS:
            self.notes = [f'Rows that start with "{row[0].strip()}", as line {line} does, are left out.']
            return False
        if self._short:
            short_line, cells = self._short
            raise InputError(
                f"Line {short_line} ends before {self._layout.describe(cells)}. Mend the row, or put # before it."
            )
        if filled > self._width:
            raise InputError(
                f"Line {line} has a cell in column {filled}, and the table has {self._width} columns. Look for a "
                "separator inside a number or an id. If the header lacks names, give them with --columns."
            )
        if len(row) < self._least and not self._may_end_early(row):
            self._short = (line, len(row))  # an error, unless no row follows
            return False
        return True

    def _is_header(self, row: Row) -> bool:
        """Loggers that append to a file write their header again."""
        return any(self._labels) and [cell.strip().casefold() for cell in row[1 : self._width]] == self._labels[1:]

    def _may_end_early(self, row: Row) -> bool:
        """Only between one position and the next."""
        if self._layout.ragged:
            return is_number(row[0]) and self._layout.columns[len(row)].role not in ("y", "z")
        return len(row) == self._first_axis and self._layout.table.separator is not None
