"""The tables of robotics' and pedestrian studies' data sets: EuRoC, PeTrack, TUM, ETH's obsmat and SUMO."""

import re
from dataclasses import replace

import numpy as np

from pinchloop.controller.kernels.arrays import FloatArray
from pinchloop.sim.traces.tables.layout import Layout
from pinchloop.sim.traces.tables.table import filled_width
from pinchloop.sim.traces.values.cells import CellError, Numbers
from pinchloop.sim.traces.values.names import AXES, Column, column_named
from pinchloop.sim.traces.values.times import unix_unit

_EUROC_POSITION = re.compile(r"p[_ ][a-z]{2}[_ ][a-z][_ ]([xyz])\b", re.I)


def euroc(plain: Layout) -> Layout | None:
    """#timestamp, p_RS_R_x [m], p_RS_R_y [m], p_RS_R_z [m], q_RS_w [], …"""
    if not any(_EUROC_POSITION.match(column.label) for column in plain.columns):
        return None
    rows = plain.table.sample(plain.start)
    columns = []
    for n, column in enumerate(plain.columns):
        if axis := _EUROC_POSITION.match(column.label):
            column = replace(column, role=axis[1].casefold(), owner="")
        elif column.role in AXES:
            column = Column(column.label)
        elif column.role == "t" and rows and (stamp := "".join(rows[0][n : n + 1])[:20]).isdecimal():
            column = replace(column, unit=column.unit or unix_unit(int(stamp)) or "ns")
        columns.append(column)
    return replace(plain, format="euroc", columns=columns, unit="m", notes=())


def petrack(plain: Layout) -> Layout | None:
    """Comments that give the frame rate and the unit, then id, frame, x, y, z."""
    comments = " ".join(line for line in plain.table.lines[: plain.start] if line.lstrip('" ').startswith("#"))
    roles = [column.role for column in plain.columns]
    width = max(map(filled_width, plain.table.sample(plain.start)), default=0)
    if roles[:2] == ["user", "frame"] and comments:
        if plain.table.separator in (None, "\t") and roles[2:5] == [
            *AXES
        ]:  # its names for the rest have blanks in them
            plain = replace(plain, columns=[*plain.columns[:5], *[Column()] * (width - 5)], notes=())
        return replace(plain, format="petrack")
    if not roles and re.search("petrack", comments, re.I) and width >= 5:
        return _fixed(plain, "petrack", "user frame x y z" + " _" * (width - 5), None)
    return None


def tum(plain: Layout) -> Layout | None:
    """timestamp tx ty tz qx qy qz qw. With no header, the quaternion's length gives it away."""
    if {"tx", "ty", "tz", "qw"} <= {column.label.casefold() for column in plain.columns}:
        return replace(plain, format="tum", unit=plain.unit or "m")
    values = _matrix(plain)
    if values.shape[1] == 8 and np.median(abs(np.hypot.reduce(values[:, 4:], axis=1) - 1)) < 0.01:
        return _fixed(plain, "tum", "t x y z _ _ _ _", "m")
    return None


def obsmat(plain: Layout) -> Layout | None:
    """frame id x z y vx vz vy, with no header. Frames and ids are whole, and z and vz are 0."""
    values = _matrix(plain)
    if values.shape[1] == 8 and not (values[:, :2] % 1).any() and not values[:, [3, 6]].any():
        return _fixed(plain, "obsmat", "frame user x _ y _ _ _", "m")
    return None


def sumo(plain: Layout) -> Layout | None:
    """timestep_time, then vehicle_id, vehicle_x, …, person_id, person_x, …, as SUMO's xml2csv.py writes them."""
    if not any(column.label.casefold() == "timestep_time" for column in plain.columns):
        return None
    columns = [replace(column, unit=column.unit or "s") if column.role == "t" else column for column in plain.columns]
    return replace(plain, columns=columns, unit="m", kinds=True)


def _fixed(plain: Layout, format: str, names: str, unit: str | None) -> Layout:
    columns = [replace(column_named(name), label="") for name in names.split()]
    return replace(plain, format=format, columns=columns, unit=plain.unit or unit)


def _matrix(plain: Layout) -> FloatArray:
    """The first whole rows of a table of numbers whose header, if it has one, is not understood. Else no columns."""
    rows = plain.table.sample(plain.start)[:50]
    width = max(map(filled_width, rows), default=0)
    numbers = Numbers((cell for row in rows for cell in row), plain.table.separator)
    values = []
    for row in rows if not any(column.role for column in plain.columns) else []:
        try:
            if filled_width(row) == width and np.isfinite(floats := numbers.floats(row[:width])).all():
                values.append(floats)
        except CellError:
            continue  # reading the table will say where
    return np.array(values) if len(values) > len(rows) / 2 else np.empty((0, 0))
