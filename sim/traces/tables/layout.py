"""A format's description of a table, and the choice of the columns to read from it."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

from pinchloop.controller.config.frame import METRES_PER
from pinchloop.controller.inputs.errors import InputError, printable
from pinchloop.sim.traces.tables.table import Table, filled_width
from pinchloop.sim.traces.values.cells import Numbers
from pinchloop.sim.traces.values.names import AXES, Column, column_named

USE_COLUMNS = "Say what the columns hold with --columns, such as --columns t,user,x,y; _ skips one."


@dataclass(frozen=True)
class Layout:
    format: str
    table: Table
    start: int
    """The index in the table's head of the first row of data."""
    columns: Sequence[Column]
    unit: str | None = None
    """Of positions whose columns name none."""
    up: str = "z"
    fps: float | None = None
    first_frame: int = 0
    """The frame at t = 0."""
    zeros: Literal["lost", "judged"] = "judged"
    """What 0,0,0 means. Optical capture writes it only for what it cannot see."""
    ragged: bool = False
    """Whether a row may end early, where the users at its end are lost."""
    end: re.Pattern[str] | None = None
    """Matches the first cell of a row that ends the data."""
    kinds: bool = False
    """Whether each group is a kind of user, whose ids may also be those of another kind."""
    notes: tuple[str, ...] = ()

    def describe(self, index: int) -> str:
        label = self.columns[index].label
        return f"column {index + 1}" + (f' ("{printable(label, 40)}")' if label else "")

    @property
    def clean(self) -> bool:
        """Whether the columns are those of a clean trace, which is in seconds and metres by definition."""
        return {"t", "user", "x", "y"} <= {column.label.casefold() for column in self.columns if column.role}


@dataclass(frozen=True)
class Group:
    """The columns of one position."""

    owner: str
    axes: dict[str, int]
    user: int | None


def with_columns(layout: Layout, names: str) -> Layout:
    """Take the columns' roles from --columns. A unit in the file's header holds, unless a name gives another."""
    given = [name.strip() for name in names.split(",")]
    rows = layout.table.sample(layout.start)
    if rows and len(given) > max(map(len, rows)):
        raise InputError(f"--columns names {len(given)} columns, and the rows have {max(map(len, rows))}. Name fewer.")
    usual = Counter(map(filled_width, rows)).most_common(1)
    width = max(len(layout.columns), len(given), *(width for width, _ in usual))
    columns = [replace(column, role=None) for column in layout.columns] + [Column()] * (width - len(layout.columns))
    for index, name in enumerate(given):
        named = column_named(name)
        if named.role is None and name not in ("", "_", "-"):
            raise InputError(
                f'--columns has "{printable(name)}". Use t, frame, user, x, y, z, and _ to skip a column. '
                "A unit may follow, as in t_ms."
            )
        split = re.fullmatch("(n|nano)?secs?", name, re.I)  # a stamp in two columns is known by their labels
        label, rank = (name, int(bool(split[1]))) if split else (columns[index].label, 0)
        columns[index] = replace(named, label=label, unit=named.unit or columns[index].unit, rank=rank)
    return replace(layout, columns=columns)


def find(layout: Layout, role: str, owner: str = "") -> int | None:
    """The best column for a role. Two that are equally good are an error."""
    found = sorted((c.rank, n) for n, c in enumerate(layout.columns) if c.role == role and c.owner == owner)
    if len(found) > 1 and found[0][0] == found[1][0]:
        first, second = (layout.describe(n) for _, n in found[:2])
        raise InputError(f"Both {first} and {second} could hold {role}. {USE_COLUMNS}")
    return found[0][1] if found else None


def groups(layout: Layout, up: str) -> list[Group]:
    """Each position in a row. It needs the two axes that lie along the floor."""
    floor = [axis for axis in AXES if axis != up[-1]]
    shared = find(layout, "user")
    owned: dict[str, list[int]] = {}
    for index, column in enumerate(layout.columns):
        if column.role in AXES or (column.role == "user" and column.owner):
            owned.setdefault(column.owner, []).append(index)
    found = []
    for owner, indices in owned.items():
        axes = {str(layout.columns[index].role): index for index in indices}
        if len(axes) < len(indices):
            for role in axes:
                find(layout, role, owner)
        user = axes.pop("user", shared)
        if missing := [axis for axis in floor if axis not in axes]:
            whose = f' for "{printable(owner)}"' if owner else ""
            raise InputError(
                f"No column holds {missing[0]}{whose}, with {up} up. {USE_COLUMNS} --up names another axis."
            )
        found.append(Group(owner, axes, user))
    if not found:
        raise InputError(f"No columns of positions were found{_labels(layout)}. {USE_COLUMNS}")
    if shared is not None and len(found) > 1 and any(group.owner and group.user == shared for group in found):
        owners = printable(", ".join(group.owner for group in found))
        raise InputError(f"It has a user column and several positions in a row ({owners}). {USE_COLUMNS}")
    return found


def units(layout: Layout, group: Group) -> dict[str, str | None]:
    """Each axis's unit, as far as the file says. One axis may speak for the others."""
    named = {axis: layout.columns[index].unit for axis, index in group.axes.items()}
    for axis, unit in named.items():
        if unit is not None and unit not in METRES_PER:
            raise InputError(
                f'The unit of {layout.describe(group.axes[axis])} is "{printable(unit)}". '
                f"Convert it to one of {', '.join(METRES_PER)}, or say which of them it is with --unit."
            )
    common = set(named.values()) - {None}
    return {axis: unit or (min(map(str, common)) if len(common) == 1 else layout.unit) for axis, unit in named.items()}


def numbers_of(layout: Layout) -> Numbers:
    read = [n for n, column in enumerate(layout.columns) if column.role not in (None, "user")][:64]
    sample = layout.table.sample(layout.start)
    return Numbers((row[n] for row in sample for n in read if n < len(row)), layout.table.separator)


def _labels(layout: Layout) -> str:
    labels = [column.label for column in layout.columns if column.label]
    return f" among {printable(', '.join(labels), 200)}" if labels else ", and no header"
