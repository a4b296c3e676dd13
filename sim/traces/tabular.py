"""Reads a table of any format as a trace."""

from dataclasses import replace
from typing import TextIO

import numpy as np

from pinchloop.controller.inputs.errors import InputError, printable
from pinchloop.sim.traces import plausibility
from pinchloop.sim.traces.cells import Numbers, is_lost
from pinchloop.sim.traces.fixes import Fixes
from pinchloop.sim.traces.formats import describe
from pinchloop.sim.traces.header import check_alignment
from pinchloop.sim.traces.ids import decode_legacy
from pinchloop.sim.traces.layout import Group, Layout, groups, units, with_columns
from pinchloop.sim.traces.rows import Rows
from pinchloop.sim.traces.samples import Samples, to_trace, upright, without_lost_zeros, without_repeats
from pinchloop.sim.traces.table import Table
from pinchloop.sim.traces.timing import Timing, timing
from pinchloop.sim.traces.trace import Trace


def read_table(text: TextIO, columns: str | None, fps: float | None, unit: str | None, up: str | None) -> Trace:
    table = Table(text)
    if not any(map(any, table.head)):
        raise InputError("It is empty. Check that the tracker was recording.")
    layout = describe(table)
    layout = replace(layout, start=table.past_captions(layout.start))
    if columns is None:
        check_alignment(layout)
    else:
        layout = with_columns(layout, columns)
    # A note that names a flag has been answered once that flag is given.
    notes = [note for note in layout.notes if not (up and "--up" in note) and not (columns and "--columns" in note)]
    up = up or layout.up
    found = _without_empty_heights(layout, groups(layout, up), up, notes)

    read = [n for n, column in enumerate(layout.columns) if column.role not in (None, "user")][:64]
    sample = layout.table.sample(layout.start)
    numbers = Numbers((row[n] for row in sample for n in read if n < len(row)), layout.table.separator)
    times = timing(layout, numbers, fps)
    stated = [dict.fromkeys(group.axes, unit) if unit else units(layout, group) for group in found]
    used = [{axis: name or "m" for axis, name in axes.items()} for axes in stated]

    rows, fixes = Rows(layout, found, list(times.parts)), Fixes(layout, times, numbers)
    for batch in rows:
        fixes.add(batch, list(zip(found, used, strict=True)))
    samples = _decoded(fixes.samples(), notes).by_user()
    samples = replace(
        samples, position_m=upright(samples.position_m, up), skipped=samples.skipped + rows.cut * len(found)
    )
    if all(len(group.axes) == 3 for group in found):
        samples = without_lost_zeros(samples, layout.clean)
        notes += plausibility.zeros(samples)
    notes += plausibility.lost_users(samples)
    samples, clashes = without_repeats(samples)

    notes += [*rows.notes, *times.notes, *_rivals(layout, [*list(times.parts)[:1], found[0].user], times)]
    notes += _doubts_of_users_and_times(samples, clashes, layout, found, times, chosen=columns is not None)
    notes += _doubts_of_unit(samples, layout, unit, assumed=any(None in axes.values() for axes in stated))
    read_as = _read_as(layout, found, times, sorted({name for axes in used for name in axes.values()}), up)
    return replace(to_trace(samples, layout.format), notes=tuple(notes), read_as=read_as)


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


def _doubts_of_users_and_times(
    samples: Samples, clashes: int, layout: Layout, found: list[Group], times: Timing, chosen: bool
) -> list[str]:
    """chosen: the user named the columns."""
    notes = plausibility.clashes(clashes, len(samples.t_ns))
    if found[0].user is not None:
        notes += plausibility.row_numbers(samples, refuse=not chosen and not layout.clean) + plausibility.spellings(
            samples.names
        )
    elif len(found) == 1 and layout.format in ("table", "rostopic"):
        notes += plausibility.one_user(samples, refuse=not chosen)
    return notes + plausibility.spacing(samples, refuse=times.assumed and not layout.clean)


def _doubts_of_unit(samples: Samples, layout: Layout, unit: str | None, assumed: bool) -> list[str]:
    notes = plausibility.speed(samples, unit_given=unit is not None) + plausibility.height(samples)
    if assumed:
        notes += plausibility.size(samples, refuse=not layout.clean)
        if not layout.clean:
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
        "position": axes + (f", and {len(found) - 1} more groups" if len(found) > 1 else ""),
        "unit": " and ".join(unit_names),
        "up": up,
    }
    used = {*times.parts, *(index for group in found for index in (group.user, *group.axes.values()))}
    unread = [column.label for n, column in enumerate(layout.columns) if n not in used and column.label]
    if unread and layout.format == "table":
        read_as["unread"] = printable(", ".join(unread), 200)
    return read_as
