"""Particular programs' tables. Each is a function that gives its `Layout`, or None for another's table."""

from dataclasses import replace

from pinchloop.sim.traces.tables.exports.datasets import euroc, obsmat, petrack, sumo, tum
from pinchloop.sim.traces.tables.exports.motive import motive
from pinchloop.sim.traces.tables.exports.qualisys import qualisys
from pinchloop.sim.traces.tables.exports.rostopic import rostopic
from pinchloop.sim.traces.tables.exports.trc import trc
from pinchloop.sim.traces.tables.exports.vicon import vicon
from pinchloop.sim.traces.tables.header import check_alignment, headed
from pinchloop.sim.traces.tables.layout import Layout, with_columns
from pinchloop.sim.traces.tables.table import Table

_WITH_OWN_HEADS = (motive, vicon, qualisys, trc)
_WITH_PLAIN_HEADS = (rostopic, euroc, petrack, tum, obsmat, sumo)


def describe(table: Table, columns: str | None) -> Layout:
    """columns: as --columns gives them."""
    layout = next(filter(None, (export(table) for export in _WITH_OWN_HEADS)), None)
    if layout is None:
        plain = headed(table)
        layout = next(filter(None, (export(plain) for export in _WITH_PLAIN_HEADS)), plain)
    layout = replace(layout, start=layout.table.past_captions(layout.start))
    if columns is not None:
        return with_columns(layout, columns)
    check_alignment(layout)
    return layout
