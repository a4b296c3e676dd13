"""The CSV of Vicon's Tracker and Nexus."""

import re

from pinchloop.controller.inputs.errors import InputError
from pinchloop.sim.traces.tables.exports.mocap import marker_note, row_of, with_axes
from pinchloop.sim.traces.tables.header import carried, rate_in, with_units
from pinchloop.sim.traces.tables.layout import Layout
from pinchloop.sim.traces.tables.table import Table, filled_width

_SECTION = re.compile(r"\W*(objects|trajectories|devices|joints|model outputs|segments|events)\W*$", re.I)
_POSITIONS = [re.compile(rf"\W*{name}\W*$", re.I) for name in ("objects", "trajectories", "segments")]
_ROOT = re.compile(":(?:root|pelvis|hips?|pel)$", re.I)


def vicon(table: Table) -> Layout | None:
    """Sections, each a title, a rate, a row of names, then Frame, Sub Frame, RX, RY, RZ, TX, TY, TZ, … and units."""
    if row_of(table, "sub frame") is None or not any(map(_SECTION.match, table.lines)):
        return None
    section = next(filter(None, map(table.from_line, _POSITIONS)), None)
    at = row_of(section, "sub frame") if section else None
    if section is None or at is None:
        raise InputError("This Vicon export has no positions. Export it again with Objects, Trajectories or Segments.")
    above = [row for row in section.head[1:at] if any(row)]
    if len(above) < 2:
        raise InputError("This Vicon export lacks its rate or its row of names. Export it again.")
    labels = section.head[at][: filled_width(section.head[at])]
    names = [
        re.sub(r"^Global Angle\s*(\([^)]*\))?\s*", "", name, flags=re.I) for name in carried(above[-1], len(labels))
    ]
    axes = {n: (label[-1].casefold(), names[n]) for n, label in enumerate(labels) if re.fullmatch("(?i)T?[XYZ]", label)}
    if _POSITIONS[2].match(section.lines[0]):  # a subject is one user, at its root or else its first segment
        segments = sorted(dict.fromkeys(name for _, name in axes.values()), key=lambda name: not _ROOT.search(name))
        roots = {name.rpartition(":")[0] or name: name for name in reversed(segments)}
        axes = {n: (axis, name) for n, (axis, name) in axes.items() if name in roots.values()}
    columns = with_axes(labels, axes)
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
        end=_SECTION,
        notes=marker_note(bool(_POSITIONS[1].match(section.lines[0]))),
    )
