"""Describes a table that has a header of its own: long, or with a group of columns for each user."""

import re
from collections import Counter
from dataclasses import replace

from pinchloop.controller.config.frame import METRES_PER
from pinchloop.controller.inputs.errors import InputError, printable
from pinchloop.sim.traces.tables.layout import USE_COLUMNS, Layout
from pinchloop.sim.traces.tables.table import Row, Table, filled_width, is_data
from pinchloop.sim.traces.values.cells import is_comment, is_date_or_clock, is_number
from pinchloop.sim.traces.values.names import AXES, OTHER_UNITS, Column, column_named, unit_named, words_of

# Other things that have an x and a y.
_NOT_A_USER = re.compile(
    r"(?<![a-z])(?:vel|velocity|speed|acc|accel|acceleration|gyro?|gyroscope|mag|magnetic|magnetometer|gravity|ang"
    r"|angle|angular|linear|rot|rotation|orientation|quat|quaternion|euler|force|err|error|sigma|std|stddev|var"
    r"|variance|cov|covariance|bias|delta|anchor|size|scale|goal|direction"
    r"|dir|gaze|forward|fwd|normal|heading|look|quaternions?|omega|torque|moment|rmse|dop|uncertainty|accuracy)(?![a-z])|^[vq]$"
)
_UNIT_IN_TITLE = re.compile(r"\b(?:units?|coordinates|positions|x\W+y(?:\W+z)?)\W+(?:(?:are|in)\W+)*(\w+)", re.I)
_RATE_IN_TITLE = re.compile(r"\b(?:frame[ _]?rate|fps)\W*(\d+(?:[.,]\d+)?)", re.I)


def headed(table: Table) -> Layout:
    """Any table at all. Where no header is understood, no column has a role."""
    at, names = _header(table)
    start = table.first_data() if at is None else at + 1
    if at is None:
        above = [n for n in range(start) if filled_width(table.head[n]) > 2 and not is_comment(table.head[n])]
        at = above[-2 if len(above) > 1 and _is_units(table.head[above[-1]]) else -1] if above else None
        names = [] if at is None else _names(table, at)[0]
        start += _numbers_the_columns(table, start)
    columns = [column_named(name) for name in names[: filled_width(names)]]
    if at is not None:
        columns, below = with_units(columns, table, at)
        start = max(start, below)
        columns = _with_owners(_with_date(columns, table, start), table.head[at - 1] if at else [])
    titles = "\n".join(line[:1000] for line in table.lines[: start if at is None else at])
    units = {unit for word in _UNIT_IN_TITLE.findall(titles) if (unit := unit_named(word)) in METRES_PER}
    rate = _RATE_IN_TITLE.search(titles)
    columns, notes = _positions_only(columns)
    columns = _with_own_ids(columns, {column.owner for column in columns if column.role in AXES})
    if any(map(is_data, table.head[:start])):
        notes += (f"The table is taken to start on line {start + 1}. The numbers above it are not read.",)
    unit = units.pop() if len(units) == 1 else None
    return Layout("table", table, start, columns, unit, fps=rate_in(rate[1]) if rate else None, notes=notes)


def check_alignment(layout: Layout) -> None:
    """Where blanks separate, a name with a blank in it would shift every name after it."""
    rows = layout.table.sample(layout.start)
    if layout.table.separator is None and rows and len(layout.columns) > (width := max(map(len, rows))):
        raise InputError(f"The header has {len(layout.columns)} names, and the rows {width} cells. {USE_COLUMNS}")


def rate_in(cell: str) -> float | None:
    try:
        rate = float(cell.replace(",", "."))
    except ValueError:
        return None
    return rate if 1e-3 <= rate <= 1e9 else None


def carried(row: Row, width: int) -> list[str]:
    """A row of names, each carried on over the empty cells after it."""
    names = [""]
    for index in range(width):
        names.append(row[index] if index < len(row) and row[index] else names[-1])
    return names[1:]


def with_units(columns: list[Column], table: Table, header: int) -> tuple[list[Column], int]:
    """Take units from a row below the header, if there is one. Also returns the index of the row after both."""
    below = next((n for n in range(header + 1, len(table.head)) if any(table.head[n])), header)
    if below == header or not _is_units(table.head[below]):
        return columns, header + 1
    cells = [cell.strip("[]()-# ") for cell in table.head[below]] + [""] * len(columns)
    named = zip(columns, cells, strict=False)
    return [replace(column, unit=unit_named(cell) or cell or column.unit) for column, cell in named], below + 1


def _with_date(columns: list[Column], table: Table, start: int) -> list[Column]:
    """Where blanks separate, a date and its time of day are two cells under one name."""
    row = next(iter(table.sample(start)), [])
    if table.separator is None and len(row) == len(columns) + 1:
        for n, column in enumerate(columns):
            if column.role in ("t", "date") and all(map(is_date_or_clock, row[n : n + 2])):
                return [*columns[:n], Column(column.label, "date"), Column(column.label, "t"), *columns[n + 1 :]]
    return columns


def _with_owners(columns: list[Column], above: Row) -> list[Column]:
    """Where the axes repeat, their owners are in brackets, as in `X (ann)`, or else in the row above."""
    for n, name in enumerate(above[: len(columns)]):  # a cell that was merged over both rows
        if not columns[n].label and column_named(name).role in ("t", "date", "frame"):
            columns[n] = column_named(name)
    axes = [column for column in columns if column.role in AXES]
    if max(Counter((c.role, c.owner) for c in axes).values(), default=0) < 2:
        return columns
    names = {
        (c.role, c.unit) for c in axes if c.unit and c.unit not in METRES_PER and not OTHER_UNITS.fullmatch(c.unit)
    }
    if len(names) == len(axes):
        return [replace(c, owner=str(c.unit), unit=None) if c.role in AXES else c for c in columns]
    names_above = zip(columns, carried(above, len(columns)), strict=True)
    return [replace(column, owner=name) if column.role in AXES else column for column, name in names_above]


def _with_own_ids(columns: list[Column], owners: set[str]) -> list[Column]:
    """In id1, x1, y1, id2, x2, y2, or car_id, car_x, …, the ids say who is in each group, row by row."""
    ids: dict[int, Column] = {}
    words = [words_of(column.label) if column.role in (None, "user") else [] for column in columns]
    for owner in filter(None, owners):
        own = Counter(words_of(owner))
        rests = {n: Counter(label) - own for n, label in enumerate(words) if label and Counter(label) > own}
        named = {n: column_named("_".join(rest)) for n, rest in rests.items()}
        if found := [(column.rank, n) for n, column in named.items() if column.role == "user"]:
            ids[min(found)[1]] = Column(columns[min(found)[1]].label, "user", owner)
    shared = [n for n, column in enumerate(columns) if column.role == "user"]
    # A column that may name the whole row's user gives way only if every group has its own.
    if shared and (len(owners) < 2 or len(ids) < len(owners - {""})):
        return columns
    columns = [replace(c, role=None) if c.role == "user" and "" not in owners and ids else c for c in columns]
    return [ids.get(n, column) for n, column in enumerate(columns)]


def _is_units(row: Row) -> bool:
    return any(map(unit_named, row)) and not is_data(row)


def _numbers_the_columns(table: Table, at: int) -> bool:
    """pandas heads unnamed columns 0, 1, 2, … and writes every float with its point, which tells that from a sample."""
    names = [cell for row in table.head[at : at + 1] for cell in row if cell]
    below = table.sample(at + 1)
    has_points = bool(below) and all(re.search("[.,]", "".join(row)) for row in below)
    return has_points and names == [str(n) for n in range(len(names))]


def _header(table: Table) -> tuple[int | None, Row]:
    """The row that names the most of a time, a user and two axes. A comment may do, above the data."""
    best: tuple[tuple[bool, bool], int | None, Row] = ((False, False), None, [])
    data_above = False
    for at, row in enumerate(table.head):
        if sum(map(is_number, row[:64])) > 1 and not is_comment(row):
            data_above = True
            if best[0][0]:
                break
            continue
        for names in _names(table, at):
            roles = {column_named(name).role for name in names}
            score = (bool(roles & {"t", "frame", "date"}), not is_comment(row))
            # Below rows of numbers, only a full header counts: those were a list of anchors, or the like.
            if len(roles & set(AXES)) >= 2 and score >= best[0] and (score[0] or not data_above):
                best = (score, at, names)
                break
        if all(best[0]):
            break
    return best[1:]


def _names(table: Table, at: int) -> list[Row]:
    """The ways to read a line as names. A comment need not use the separator of the rows."""
    text = table.lines[at].strip()
    text = (text[1:-1] if re.fullmatch('"[^"]*"', text) else text).lstrip("#%/ \t")
    words = re.findall(r'"[^"]*"|[^\s,;]+(?:\s*[\[(][^\])]*[\])])?', text)
    words = [word.strip('"') for word in words]
    if table.separator is None:
        return [[name.strip() for name in text.split("\t")] if "\t" in text and " " in text else words, words]
    widths = {filled_width(row) for row in table.head[at + 1 : at + 10]}
    return [table.head[at], words] if is_comment(table.head[at]) and len(words) in widths else [table.head[at]]


def _positions_only(columns: list[Column]) -> tuple[list[Column], tuple[str, ...]]:
    """Take the role from axes that belong to a velocity, an error or another version of the position."""
    axes: dict[str, list[Column]] = {}
    for column in columns:
        if column.role in AXES:
            axes.setdefault(column.owner, []).append(column)
    owners = [owner for owner, own in axes.items() if len(own) > 1 and not _is_other_quantity(owner)]
    owners = [o for o in owners if all(c.unit in (None, *METRES_PER) for c in axes[o])] or owners
    long = any(column.role == "user" for column in columns)
    if "" in owners:
        named = {column.owner for column in _with_own_ids(columns, set(owners)) if column.role == "user"}
        others = [owner for owner in owners if owner and not (owner.isdigit() and (owner in named or not long))]
        owners = [owner for owner in owners if owner not in others]
    else:
        others = [owner for owner, own in axes.items() if len(own) > 1 and owner not in owners]
        if len(owners) > 1:  # half a user's group is an error, and must not pass for something else
            owners += [o for o, own in axes.items() if o and len(own) == 1 and not _is_other_quantity(o)]
    notes = []
    if others:
        labels = printable(", ".join(column.label for owner in others for column in axes[owner]))
        notes.append(f"The columns {labels} are not read. --columns can choose them.")
    return [replace(c, role=None) if c.role in AXES and c.owner not in owners else c for c in columns], tuple(notes)


def _is_other_quantity(owner: str) -> bool:
    return bool(_NOT_A_USER.search(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", owner).casefold()))
