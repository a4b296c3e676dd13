"""The .trc files of markers that Motion Analysis, OpenSim and others write."""

from dataclasses import replace

from pinchloop.sim.traces.tables.exports.mocap import marker_note, row_of, with_axes
from pinchloop.sim.traces.tables.header import rate_in
from pinchloop.sim.traces.tables.layout import Layout
from pinchloop.sim.traces.tables.table import Table
from pinchloop.sim.traces.values.names import AXES, unit_named


def trc(table: Table) -> Layout | None:
    """PathFileType; a row of keys and one of their values; Frame#, Time and the markers; then X1, Y1, Z1, …"""
    keys, at = row_of(table, "datarate"), row_of(table, "frame#")
    if keys is None or at is None or at < keys:
        return None
    values = next(row for row in table.head[keys + 1 :] if any(row))
    settings = dict(zip(map(str.casefold, table.head[keys]), values, strict=False))
    names = [name for name in table.head[at][2:] if name]
    labels = [*table.head[at][:2], *(f"{name} {axis}" for name in names for axis in "XYZ")]
    axes = {2 + 3 * n + k: (axis, name) for n, name in enumerate(names) for k, axis in enumerate(AXES)}
    start = 1 + next((n for n in range(at + 1, len(table.head)) if "X1" in map(str.upper, table.head[n])), at)
    unit = settings.get("units", "")
    columns = [
        replace(c, unit=unit_named(unit) or unit or None) if c.role in AXES else c for c in with_axes(labels, axes)
    ]
    notes = ("A .trc file's z is taken as up. OpenSim's have y up: for those, pass --up y.", *marker_note(True))
    rate = rate_in(settings.get("datarate", ""))
    return Layout("trc", table, start, columns, fps=rate, first_frame=1, zeros="lost", ragged=True, notes=notes)
