"""Chooses where a table's times come from."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from statistics import median_low

import numpy as np

from pinchloop.controller.inputs.errors import InputError, printable
from pinchloop.controller.kernels.arrays import IntArray
from pinchloop.sim.traces.tables.layout import USE_COLUMNS, Layout, find
from pinchloop.sim.traces.values.cells import Numbers, is_date_or_clock, is_lost, is_number
from pinchloop.sim.traces.values.times import NS_PER, Clock, Counts, Dates, calendar_days, unix_unit

Parser = Callable[[Sequence[str]], IntArray]


@dataclass(frozen=True)
class Timing:
    description: str
    parts: dict[int, Parser] = field(default_factory=dict)
    """The columns whose sum is the time: a date and a time of day, say. With none, the rows count frames."""
    fps: float | None = None
    offset_ns: int = 0
    assumed: bool = False
    """Whether the unit is a guess that the spacing of the samples must bear out."""
    notes: tuple[str, ...] = ()


def timing(layout: Layout, numbers: Numbers, fps: float | None, time_unit: str | None) -> Timing:
    frame = find(layout, "frame")
    if frame is not None and fps is not None:
        return _frames(layout, numbers, frame, fps)
    time, date = find(layout, "t"), find(layout, "date")
    if time is None:
        time, date = date, None
    if time is None:
        return _frames(layout, numbers, frame, fps)

    where = layout.describe(time)
    notes: tuple[str, ...] = ()
    if fps is not None:
        notes = (f"--fps is not used: {where} holds times. If it counts frames, use --columns.",)
    cells = [row[time] for row in layout.table.sample(layout.start) if len(row) > time and not is_lost(row[time])]
    if cells and sum(map(is_date_or_clock, cells)) > len(cells) / 2:
        if not re.match(r"\d+:", cells[0]):
            return Timing(f"{where}, dates", {time: Dates()}, notes=notes)
        if date is None:
            return Timing(f"{where}, times of day", {time: Clock(dated=False)}, notes=notes)
        return Timing(f"{layout.describe(date)} and {where}", {date: Dates(), time: Clock(dated=True)}, notes=notes)

    stated = time_unit or layout.columns[time].unit
    if stated is not None and stated not in NS_PER and not re.search("unix|epoch|utc|posix", stated, re.I):
        raise InputError(
            f'The unit of {where} is "{printable(stated)}". Give it with --columns, as t_s, t_ms, t_us, t_ns or frame.'
        )
    stated = stated if stated in NS_PER else None
    sizes = [_size(cell) for cell in cells if is_number(cell)]
    unix = unix_unit(median_low(sizes)) if sizes else None
    unit = stated or unix or ("days" if not layout.clean and calendar_days(np.array(sizes)) else "s")
    parts: dict[int, Parser] = {time: Counts(numbers, NS_PER[unit])}
    if (fraction := _nanoseconds(layout, time)) is not None and unit == "s":
        parts[fraction] = Counts(numbers, 1)
        where += f" plus {layout.describe(fraction)}"
    return Timing(f"{where}, {'Unix ' * (unit == unix)}{unit}", parts, assumed=stated is None, notes=notes)


def _frames(layout: Layout, numbers: Numbers, frame: int | None, fps: float | None) -> Timing:
    rate = fps or layout.fps
    if frame is None and (rate is None or find(layout, "user") is not None):
        one_row_a_frame = "" if find(layout, "user") is not None else " If each row is a frame, pass --fps."
        raise InputError(f"No column holds times or frames. {USE_COLUMNS}{one_row_a_frame}")
    if rate is None:
        raise InputError("Its time counts frames, and it gives no frame rate. Pass --fps with the frames a second.")
    notes = (f"--fps {rate:g} overrides the file's {layout.fps:g}.",) if layout.fps not in (None, rate) else ()
    if frame is None:
        return Timing(f"one row a frame, at {rate:g} Hz", fps=rate, notes=notes)
    return Timing(
        f"{layout.describe(frame)}, frames at {rate:g} Hz",
        {frame: Counts(numbers, 1e9 / rate)},
        offset_ns=-round(layout.first_frame * 1e9 / rate),
        notes=notes,
    )


def _size(cell: str) -> float:
    """A number's rough size, whatever its marks."""
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        return float(re.sub(r"\D", "", re.sub(r"[.,](?:\d{1,2}|\d{4,})$", "", cell)))


def _nanoseconds(layout: Layout, seconds: int) -> int | None:
    """The column nanosec beside a column sec, as ROS splits a stamp."""
    stem = re.fullmatch(r"(.*?)secs?", layout.columns[seconds].label, re.I)
    pattern = re.compile(rf"{re.escape(stem[1])}n(?:ano)?secs?", re.I) if stem else None
    return next((n for n, column in enumerate(layout.columns) if pattern and pattern.fullmatch(column.label)), None)
