"""Qualisys Track Manager's TSV, of markers or of bodies."""

import re

from pinchloop.controller.inputs.errors import InputError
from pinchloop.sim.traces.tables.exports.mocap import marker_note, padded, row_of, with_axes
from pinchloop.sim.traces.tables.header import rate_in
from pinchloop.sim.traces.tables.layout import Layout
from pinchloop.sim.traces.tables.table import Row, Table, filled_width
from pinchloop.sim.traces.values.cells import is_date_or_clock, is_lost, is_number
from pinchloop.sim.traces.values.names import AXES

_KEY = re.compile("[A-Z_]{5,}", re.I)
_POSE_CELLS = 16  # Qualisys 6D: a position, three angles, a residual and a rotation matrix


def qualisys(table: Table) -> Layout | None:
    """Rows of KEY and values. The header below them is optional, as are the columns Frame and Time."""
    if row_of(table, "no_of_frames") is None and row_of(table, "no_of_cameras") is None:
        return None
    keys = {row[0].upper(): row[1 : filled_width(row)] for row in table.head if row and row[0][:1].isalpha()}
    bodies = "BODY_NAMES" in keys
    names = keys.get("BODY_NAMES") or keys.get("MARKER_NAMES")
    included = "".join(keys.get("DATA_INCLUDED", ["3D"])).upper()
    if not names or not ("3D" in included or "6D" in included):
        raise InputError("This Qualisys export names no markers or bodies with positions. Export 3D or 6D data.")
    listed = row_of(table, "body_names" if bodies else "marker_names") or 0
    first = next((n for n, row in enumerate(table.head) if n > listed and _is_frame(row)), len(table.head))
    headers = [n for n in range(listed + 1, first) if sum(map(_ends_in_axis, table.head[n])) >= 3]
    header = table.head[headers[-1]] if headers else []
    # From the last key or header, and not from the first good row, so that a broken one before it is seen.
    start = 1 + max([listed, *headers, *(n for n in range(first) if _KEY.fullmatch("".join(table.head[n][:1])))])
    rate = rate_in("".join(keys.get("FREQUENCY", [])[:1]))
    labels, firsts = _qualisys_columns(header, table.sample(start), len(names), bodies)
    axes = {first + n: (axis, name) for first, name in zip(firsts, names, strict=True) for n, axis in enumerate(AXES)}
    return Layout(
        "qualisys-6d" if bodies else "qualisys-3d",
        table,
        start,
        with_axes(labels, axes),
        "mm",
        fps=rate,
        first_frame=1,
        zeros="lost",
        ragged=True,
        notes=marker_note(not bodies),
    )


def _qualisys_columns(header: Row, rows: list[Row], count: int, bodies: bool) -> tuple[Row, list[int]]:
    """A label for each column, and the column of each user's x."""
    width = max(map(filled_width, rows), default=0)
    firsts = [
        n for n in range(len(header) - 2) if [_ends_in_axis(c) and c[-1].lower() for c in header[n : n + 3]] == [*AXES]
    ]
    if len(firsts) == count and filled_width(header) >= width:
        return header[: filled_width(header)], firsts
    # Older versions name one body's columns for all, or none.
    timed = _counts_frames(rows) and (bodies or any(len(row) > 3 * count for row in rows))
    lead = header[: firsts[0]] if firsts and firsts[0] else ["Frame", "Time"] if timed else []
    if rows and len(rows[0]) > len(lead) and is_date_or_clock(rows[0][len(lead)]):
        lead = [*lead, ""]  # a timecode
    gap = len(lead) + _POSE_CELLS
    stride = _POSE_CELLS + (not any(cell for row in rows for cell in row[gap : gap + 1])) if bodies else 3
    expected = len(lead) + stride * count
    if width > expected or any(len(row) < expected - 1 for row in rows[:1]):
        raise InputError(
            f"This Qualisys export names {count} markers or bodies, which does not fit its {width} columns. "
            "Export it again with column headers."
        )
    return padded(lead, expected), list(range(len(lead), expected, stride))


def _counts_frames(rows: list[Row]) -> bool:
    """Whether the first column counts up. Positions there would have decimals."""
    frames = [int(row[0]) for row in rows[:10] if row[0].isdecimal() and len(row[0]) < 12]
    return len(frames) == len(rows[:10]) and frames == sorted(set(frames))


def _is_frame(row: Row) -> bool:
    return any(row) and all(is_number(cell) or is_lost(cell) for cell in row[:2])


def _ends_in_axis(label: str) -> bool:
    return bool(re.search(r"(?:^|[ _])[XYZ]$", label, re.I))
