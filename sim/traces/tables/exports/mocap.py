"""What the exports of optical motion capture share."""

from collections import Counter
from dataclasses import replace

from pinchloop.sim.traces.tables.table import Row, Table
from pinchloop.sim.traces.values.names import Column, column_named


def with_axes(labels: Row, axes: dict[int, tuple[str, str]]) -> list[Column]:
    """Columns with the axes given by index, and Frame and Time. Users that share a name are numbered."""
    columns = [Column(label) for label in labels]
    for index, named in enumerate(map(column_named, labels[:2])):
        if named.role in ("frame", "t"):
            columns[index] = replace(named, unit=named.unit or "s")
    seen: Counter[tuple[str, str]] = Counter()
    for index, (axis, name) in axes.items():
        seen[axis, name] += 1
        columns[index] = Column(labels[index], axis, name if seen[axis, name] == 1 else f"{name} ({seen[axis, name]})")
    return columns


def marker_note(used: bool) -> tuple[str, ...]:
    return ("The file has no rigid bodies, so each marker is a user. --users chooses among them.",) if used else ()


def row_of(table: Table, name: str) -> int | None:
    """The first row that has this name in one of its first two cells."""
    return next((n for n, row in enumerate(table.head) if name in map(str.casefold, row[:2])), None)


def padded(row: Row, width: int) -> Row:
    return (row + [""] * width)[:width]
