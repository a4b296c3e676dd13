"""Describes the exports of optical motion capture: OptiTrack Motive, Vicon and Qualisys."""

import re
from collections import Counter
from dataclasses import replace
from itertools import pairwise

from pinchloop.controller.inputs.errors import InputError
from pinchloop.sim.traces.cells import is_date_or_clock, is_lost, is_number
from pinchloop.sim.traces.header import carried, rate_in, with_units
from pinchloop.sim.traces.layout import Layout
from pinchloop.sim.traces.names import AXES, Column, column_named, unit_named
from pinchloop.sim.traces.table import Row, Table, filled_width

_VICON_SECTION = re.compile(r"\W*(objects|trajectories|devices|joints|model outputs|segments)\W*$", re.I)
_VICON_POSITIONS = [re.compile(rf"\W*{name}\W*$", re.I) for name in ("objects", "trajectories")]
_KEY = re.compile("[A-Z_]{5,}", re.I)
_POSE_CELLS = 16  # Qualisys 6D: a position, three angles, a residual and a rotation matrix


def motive(table: Table) -> Layout | None:
    """A row of settings; rows of each column's type, name, id and quantity; then Frame, Time, X, Y, Z, …"""
    top = _row_of(table, "format version")
    at = _row_of(table, "frame")
    if top is None or at is None or at < top:
        return None
    settings = {key.casefold(): value for key, value in pairwise(table.head[top])}
    above = [row for row in table.head[top + 1 : at] if any(row[2:])]
    width = max(map(filled_width, [*above, table.head[at]]))
    labels = _padded(table.head[at], width)
    if len(above) < 3:
        raise InputError("This Motive export has no positions. Export it again with rigid bodies or markers.")
    types, quantities = ([cell.casefold() for cell in _padded(row, width)] for row in (above[0], above[-1]))
    names = carried(above[1], width)
    positions = [n for n in range(width) if quantities[n] == "position" and labels[n].casefold() in AXES]
    present = [types[n] for n in positions]
    if not present:
        raise InputError("This Motive export has no positions. Export it again with them.")
    kind = next((kind for kind in ("rigid body", "bone", "marker") if kind in present), present[0])
    chosen = [n for n in positions if types[n] == kind]
    if kind == "bone":  # a skeleton is one user, at its first bone: the hip
        roots = {names[n].rpartition(":")[0]: names[n] for n in reversed(chosen)}
        chosen = [n for n in chosen if names[n] in roots.values()]
    columns = _with_axes(labels, {n: (labels[n].casefold(), names[n]) for n in chosen})
    notes = ("Motive's y is taken as up. If the export used another axis, pass --up.", *_markers(kind == "marker"))
    unit = settings.get("length units")
    columns = [replace(c, unit=unit_named(unit) or unit) if unit and c.role in AXES else c for c in columns]
    rate = rate_in(settings.get("export frame rate", ""))
    return Layout("motive", table, at + 1, columns, up="y", fps=rate, zeros="lost", ragged=True, notes=notes)


def vicon(table: Table) -> Layout | None:
    """Sections, each a title, a rate, a row of names, then Frame, Sub Frame, RX, RY, RZ, TX, TY, TZ, … and units."""
    if _row_of(table, "sub frame") is None or not any(map(_VICON_SECTION.match, table.lines)):
        return None
    section = next(filter(None, map(table.from_line, _VICON_POSITIONS)), None)
    at = _row_of(section, "sub frame") if section else None
    if section is None or at is None:
        raise InputError("This Vicon export has no positions. Export it again with Objects or Trajectories.")
    above = [row for row in section.head[1:at] if any(row)]
    if len(above) < 2:
        raise InputError("This Vicon export lacks its rate or its row of names. Export it again.")
    labels = section.head[at][: filled_width(section.head[at])]
    names = [
        re.sub(r"^Global Angle\s*(\([^)]*\))?\s*", "", name, flags=re.I) for name in carried(above[-1], len(labels))
    ]
    axes = {n: (label[-1].casefold(), names[n]) for n, label in enumerate(labels) if re.fullmatch("(?i)T?[XYZ]", label)}
    columns = _with_axes(labels, axes)
    columns, start = with_units(columns, section, at)
    return Layout(
        "vicon",
        section,
        start,
        columns,
        "mm",
        fps=rate_in(next(filter(None, above[0]))),
        first_frame=1,
        zeros="lost",
        ragged=True,
        end=_VICON_SECTION,
        notes=_markers(not _VICON_POSITIONS[0].match(section.lines[0])),
    )


def qualisys(table: Table) -> Layout | None:
    """Rows of KEY and values. The header below them is optional, as are the columns Frame and Time."""
    if _row_of(table, "no_of_frames") is None and _row_of(table, "no_of_cameras") is None:
        return None
    keys = {row[0].upper(): row[1 : filled_width(row)] for row in table.head if row and row[0][:1].isalpha()}
    bodies = "BODY_NAMES" in keys
    names = keys.get("BODY_NAMES") or keys.get("MARKER_NAMES")
    included = "".join(keys.get("DATA_INCLUDED", ["3D"])).upper()
    if not names or not ("3D" in included or "6D" in included):
        raise InputError("This Qualisys export names no markers or bodies with positions. Export 3D or 6D data.")
    listed = _row_of(table, "body_names" if bodies else "marker_names") or 0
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
        _with_axes(labels, axes),
        "mm",
        fps=rate,
        first_frame=1,
        zeros="lost",
        ragged=True,
        notes=_markers(not bodies),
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
    return _padded(lead, expected), list(range(len(lead), expected, stride))


def _counts_frames(rows: list[Row]) -> bool:
    """Whether the first column counts up. Positions there would have decimals."""
    frames = [int(row[0]) for row in rows[:10] if row[0].isdecimal() and len(row[0]) < 12]
    return len(frames) == len(rows[:10]) and frames == sorted(set(frames))


def _is_frame(row: Row) -> bool:
    return any(row) and all(is_number(cell) or is_lost(cell) for cell in row[:2])


def _ends_in_axis(label: str) -> bool:
    return bool(re.search(r"(?:^|[ _])[XYZ]$", label, re.I))


def _with_axes(labels: Row, axes: dict[int, tuple[str, str]]) -> list[Column]:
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


def _markers(used: bool) -> tuple[str, ...]:
    return ("The file has no rigid bodies, so each marker is a user. --users chooses among them.",) if used else ()


def _row_of(table: Table, name: str) -> int | None:
    """The first row that has this name in one of its first two cells."""
    return next((n for n, row in enumerate(table.head) if name in map(str.casefold, row[:2])), None)


def _padded(row: Row, width: int) -> Row:
    return (row + [""] * width)[:width]
