"""OptiTrack Motive's CSV."""

from dataclasses import replace
from itertools import pairwise

from pinchloop.controller.inputs.errors import InputError
from pinchloop.sim.traces.tables.exports.mocap import marker_note, padded, row_of, with_axes
from pinchloop.sim.traces.tables.header import carried, rate_in
from pinchloop.sim.traces.tables.layout import Layout
from pinchloop.sim.traces.tables.table import Table, filled_width
from pinchloop.sim.traces.values.names import AXES, unit_named


def motive(table: Table) -> Layout | None:
    """A row of settings; rows of each column's type, name, id and quantity; then Frame, Time, X, Y, Z, …"""
    top = row_of(table, "format version")
    at = row_of(table, "frame")
    if top is None or at is None or at < top:
        return None
    settings = {key.casefold(): value for key, value in pairwise(table.head[top])}
    above = [row for row in table.head[top + 1 : at] if any(row[2:])]
    width = max(map(filled_width, [*above, table.head[at]]))
    labels = padded(table.head[at], width)
    if len(above) < 3:
        raise InputError("This Motive export has no positions. Export it again with rigid bodies or markers.")
    types, quantities = ([cell.casefold() for cell in padded(row, width)] for row in (above[0], above[-1]))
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
    columns = with_axes(labels, {n: (labels[n].casefold(), names[n]) for n in chosen})
    notes = ("Motive's y is taken as up. If the export used another axis, pass --up.", *marker_note(kind == "marker"))
    unit = settings.get("length units")
    columns = [replace(c, unit=unit_named(unit) or unit) if unit and c.role in AXES else c for c in columns]
    rate = rate_in(settings.get("export frame rate", ""))
    return Layout("motive", table, at + 1, columns, up="y", fps=rate, zeros="lost", ragged=True, notes=notes)
