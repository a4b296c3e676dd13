"""Tables of ROS transforms, in which one row's frame may hang from another's."""

import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from pinchloop.sim.traces.reading.fixes import Collector
from pinchloop.sim.traces.reading.samples import Samples
from pinchloop.sim.traces.ros.frames import Frames
from pinchloop.sim.traces.ros.poses import Pose
from pinchloop.sim.traces.tables.batches import Fixes
from pinchloop.sim.traces.tables.layout import Group, Layout
from pinchloop.sim.traces.tables.rows import Batch
from pinchloop.sim.traces.values.cells import Numbers
from pinchloop.sim.traces.values.times import NO_TIME


class Link(NamedTuple):
    """The columns of one transform."""

    parent: int
    child: int
    numbers: list[int]
    """x, y and z, then the rotation's x, y, z and w."""


def links_of(layout: Layout, found: list[Group]) -> list[Link]:
    """A link for every group, or none."""
    index = {re.sub(r"\W", ".", column.label.casefold()): n for n, column in enumerate(layout.columns)}
    labels = {n: label for label, n in index.items()}
    links = []
    for group in found:
        stem, named, _ = labels.get(-1 if group.user is None else group.user, "").partition("child_frame_id")
        parent = index.get(f"{stem}header.frame_id", index.get(f"{stem}frame_id"))
        turn = labels.get(group.axes.get("x", -1), "").replace("translation", "rotation")[:-1]
        rotation = [index[turn + axis] for axis in "xyzw" if turn + axis in index]
        if not named or parent is None or group.user is None or len(group.axes) + len(rotation) < 7:
            return []
        links.append(Link(parent, group.user, [*(group.axes[axis] for axis in "xyz"), *rotation]))
    return links


def chained(layout: Layout, found: list[Group]) -> list[Link]:
    """The links, if the rows have several parents. With one, the table is quicker to read as it stands."""
    links = links_of(layout, found)
    rows = layout.table.sample(layout.start)
    return links if len({cell for row in rows for at in links for cell in row[at.parent :][:1]} - {""}) > 1 else []


def poses_in(batch: Batch, links: list[Link], fixes: Fixes, numbers: Numbers) -> Iterable[list[Pose]]:
    """Each row's."""
    times = [None if t_ns == NO_TIME else t_ns for t_ns in fixes.times(batch).tolist()]
    columns = []
    for link in links:
        values = np.column_stack([fixes.column(batch, n, numbers.floats) for n in link.numbers]).tolist()
        cells = zip(times, batch.column(link.parent), batch.column(link.child), values, strict=True)
        columns.append([Pose(t, parent.strip(), child.strip(), v[:3], v[3:]) for t, parent, child, v in cells])
    return ([pose for pose in row if pose.name] for row in zip(*columns, strict=True))


def through_tree(
    batches: Iterable[Batch], links: list[Link], fixes: Fixes, numbers: Numbers, unit: str, notes: list[str]
) -> Samples:
    frames, collector = Frames(), Collector()
    for batch in batches:
        for poses in poses_in(batch, links, fixes, numbers):
            collector.add(frames.fixes(poses))
    samples = collector.samples(unit, frames.is_user)
    notes += frames.notes() + collector.notes
    return samples
