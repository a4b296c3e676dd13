"""The CSV of ROS 1's `rostopic echo -p`."""

import re
from dataclasses import replace

from pinchloop.controller.inputs import limits
from pinchloop.sim.traces.tables.layout import Layout
from pinchloop.sim.traces.tables.table import Row, filled_width
from pinchloop.sim.traces.values.names import Column

_POSITIONS = [  # the first that a message has
    re.compile(rf"field\.(?P<path>{path})(?P<axis>[xyz])(?:_(?P<unit>m|mm))?", re.I)
    for path in (r"(?:.*\.)?(?:position|translation)\d*\.", r"(?:.*\.)?(?:point|pose|pos|coordinate)s?\d*[._]", "")
]
_USER = re.compile(r"field\.(?:.*\.)?(?:child_frame_id|name\d*|(?:tag_?|track_|marker_)?id0?|address)", re.I)


def rostopic(plain: Layout) -> Layout | None:
    """%time, then a column for each field of the message. The items of an array are users."""
    labels = [column.label for column in plain.columns]
    if not any(label.casefold().startswith("field.") for label in labels):
        return None
    rows = [row for row in plain.table.sample(plain.start) if len(row) >= len(labels)]
    labels = _with_later_items(labels, plain)
    pattern = next((p for p in _POSITIONS if any(map(p.fullmatch, labels))), _POSITIONS[0])
    axes = {n: match for n, label in enumerate(labels) if (match := pattern.fullmatch(label))}
    paths = {match["path"] for match in axes.values()}
    columns = [Column(label) for label in labels]
    for n, label in enumerate(labels):
        item = "".join(re.findall(r"\d+", label)[:1]) if len(paths) > 1 else ""
        if n in axes:
            owner = item or (axes[n]["path"].rstrip(".") if len(paths) > 1 else "")
            columns[n] = Column(label, axes[n]["axis"].casefold(), owner, axes[n]["unit"])
        elif label.casefold().lstrip("%") == "time":
            columns[n] = Column(label, "t", unit="ns", rank=len(labels))
        elif label.casefold().endswith("header.stamp") and item in ("", "0") and _advances(rows, n):
            columns[n] = Column(label, "t", unit="ns", rank=n)  # when it was measured, unless the sender left it 0
        elif _USER.fullmatch(label) and (item or len(paths) == 1) and _is_set(rows, n):
            columns[n] = Column(label, "user", item, rank=n)
    return replace(plain, format="rostopic", columns=columns, unit="m", ragged=len(paths) > 1, notes=())


def _advances(rows: list[Row], index: int) -> bool:
    stamps = {cell for row in rows for cell in row[index : index + 1]}
    return len(stamps) > 1 or (len(rows) == 1 and stamps != {"0"})


def _is_set(rows: list[Row], index: int) -> bool:
    return all(row[index] for row in rows if index < filled_width(row))


def _with_later_items(labels: list[str], plain: Layout) -> list[str]:
    """The header is the first message's. If that ends in an array, later messages may have more items in it."""
    last = re.match(r"(field\.\D+)(\d+)\.", labels[-1], re.I)
    if not last:
        return labels
    fields = [label.removeprefix(last[0]) for label in labels if label.startswith(last[0])]
    width = max(
        (filled_width(row) for block in plain.table.blocks(plain.start, 1000) for _, row in block.rows()), default=0
    )
    items = range(int(last[2]) + 1, int(last[2]) + 1 + min((width - len(labels)) // len(fields), limits.MAX_USERS))
    return labels + [f"{last[1]}{item}.{field}" for item in items for field in fields]
