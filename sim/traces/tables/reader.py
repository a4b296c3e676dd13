"""Reads a table of any layout."""

from dataclasses import replace
from functools import partial

import numpy as np

from pinchloop.controller.config.frame import METRES_PER
from pinchloop.controller.inputs.errors import InputError, printable
from pinchloop.sim.traces.reading.interface import Format, Options, Reading
from pinchloop.sim.traces.reading.refusals import refusal
from pinchloop.sim.traces.reading.samples import Samples
from pinchloop.sim.traces.reading.source import Source
from pinchloop.sim.traces.tables import transforms, users
from pinchloop.sim.traces.tables.batches import Fixes
from pinchloop.sim.traces.tables.exports import describe
from pinchloop.sim.traces.tables.layout import Group, Layout, groups, numbers_of, units
from pinchloop.sim.traces.tables.rows import Rows
from pinchloop.sim.traces.tables.table import Table
from pinchloop.sim.traces.tables.timing import Timing, timing
from pinchloop.sim.traces.values.cells import is_lost
from pinchloop.sim.traces.values.ids import decode_legacy


def _read(source: Source, options: Options) -> Reading:
    with source.text() as text:
        table = Table(text)
        if not any(map(any, table.head)):
            raise InputError("It is empty. Check that the tracker was recording.")
        return _reading(describe(table, options.columns), options)


TABLE = Format("a table", lambda source, _: not refusal(source), _read, ("--columns", "--fps", "--time-unit"))


def _reading(layout: Layout, options: Options) -> Reading:
    # A note that names a flag has been answered once that flag is given.
    answered = ["--up"] * bool(options.up) + ["--columns"] * bool(options.columns)
    notes = [note for note in layout.notes if not any(flag in note for flag in answered)]
    up = options.up or layout.up
    found = _without_empty_heights(layout, groups(layout, up), up, notes)
    numbers = numbers_of(layout)
    times = timing(layout, numbers, options.fps, options.time_unit)
    stated = [dict.fromkeys(group.axes, options.unit) if options.unit else units(layout, group) for group in found]
    used = [{axis: name or "m" for axis, name in axes.items()} for axes in stated]
    unit_names = sorted({name for axes in used for name in axes.values()})

    rows, fixes = Rows(layout, found, list(times.parts)), Fixes(layout, times, numbers)
    if links := transforms.chained(layout, found):
        samples = transforms.through_tree(rows, links, fixes, numbers, unit_names[0], notes)
    else:
        for batch in rows:
            fixes.add(batch, list(zip(found, used, strict=True)))
        samples = fixes.take()
    samples = _decoded(replace(samples, skipped=samples.skipped + rows.cut * len(found)), notes)
    notes += [*rows.notes, *times.notes, *_rivals(layout, [*list(times.parts)[:1], found[0].user], times)]

    spare: list[str] = []
    if layout.format == "table" and options.columns is None and all(group.user is None for group in found):
        spare, why = users.lookalikes(samples, METRES_PER[unit_names[0]])
        notes += why
    assumed = any(None in axes.values() for axes in stated)
    return Reading(
        layout.format,
        samples,
        notes + _notes_on_unit(layout, options.unit, assumed),
        _read_as(layout, [group for group in found if group.owner not in spare], times, unit_names, up),
        up,
        zeros="kept" if any(len(group.axes) < 3 for group in found) else "reached" if layout.clean else "paced",
        unit_assumed=assumed,
        time_assumed=times.assumed,
        doubts="noted" if layout.clean else "refused",
        spare=spare,
        check=partial(_doubts_of_users, layout, found, options.columns is not None),
    )


def _without_empty_heights(layout: Layout, found: list[Group], up: str, notes: list[str]) -> list[Group]:
    """A 2D tracker may leave its column of heights empty. Its fixes are not lost for that."""
    heights = [group.axes.get(up[-1]) for group in found]
    if None in heights or layout.zeros == "lost":
        return found
    rows = (row for block in layout.table.blocks(layout.start, 1000) for _, row in block.rows())
    cells = (row[n] for row in rows for n in heights if n is not None and n < len(row))
    if not all(map(is_lost, cells)):
        return found
    notes.append("The column of heights is empty, so heights are 0.")
    return [replace(group, axes={axis: n for axis, n in group.axes.items() if axis != up[-1]}) for group in found]


def _decoded(samples: Samples, notes: list[str]) -> Samples:
    names, page = decode_legacy(samples.names)
    if page is None:
        return samples
    example = printable(next(new for new, old in zip(names, samples.names, strict=True) if new != old))
    notes.append(f'Ids such as "{example}" are read as {page}. If they look wrong, save the file as UTF-8.')
    distinct = {name: n for n, name in enumerate(dict.fromkeys(names))}
    return replace(samples, names=list(distinct), user=np.array([distinct[name] for name in names])[samples.user])


def _rivals(layout: Layout, chosen: list[int | None], times: Timing) -> list[str]:
    """Other columns that could have held the times or the users."""
    return [
        f"{layout.describe(index).replace('c', 'C', 1)} is read, and not {layout.describe(n)}. --columns can choose."
        for index in chosen
        for n, column in enumerate(layout.columns if layout.format == "table" else [])
        if index is not None and n != index and n not in times.parts
        if (column.role, column.owner) == (layout.columns[index].role, layout.columns[index].owner)
    ]


def _doubts_of_users(layout: Layout, found: list[Group], chosen: bool, samples: Samples, clashes: int) -> list[str]:
    """chosen: the user named the columns."""
    users.missed(samples, clashes)
    if found[0].user is not None:
        return users.row_numbers(samples, refuse=not chosen and not layout.clean) + users.spellings(samples.names)
    if len(found) == 1 and layout.format in ("table", "rostopic"):
        return users.one_user(samples, refuse=not chosen)
    return []


def _notes_on_unit(layout: Layout, unit: str | None, assumed: bool) -> list[str]:
    notes = []
    if assumed and not layout.clean:
        notes.append("The file gives no unit for positions, so they are read as metres. --unit gives another.")
    stated = {column.unit or layout.unit for column in layout.columns if column.role == "x"} - {None, unit}
    if unit and stated:
        notes.append(f"--unit {unit} overrides the file's {printable(stated.pop())}.")
    return notes


def _read_as(layout: Layout, found: list[Group], times: Timing, unit_names: list[str], up: str) -> dict[str, str]:
    first = found[0]
    axes = ", ".join(f"{axis} from {layout.describe(index)}" for axis, index in sorted(first.axes.items()))
    if first.user is not None:
        user = layout.describe(first.user)
    else:
        user = "a group of columns for each" if first.owner or len(found) > 1 else "no column, so there is one"
    read_as = {
        "time": times.description,
        "user": user,
        "position": axes + (f", in the first of {len(found)} groups" if len(found) > 1 else ""),
        "unit": " and ".join(unit_names),
        "up": up,
    }
    used = {*times.parts, *(index for group in found for index in (group.user, *group.axes.values()))}
    unread = [column.label for n, column in enumerate(layout.columns) if n not in used and column.label]
    if unread and layout.format == "table":
        read_as["unread"] = printable(", ".join(unread), 200)
    return read_as
