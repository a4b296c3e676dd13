"""Gathers the daemon's own updates."""

from array import array
from collections.abc import Iterable

import numpy as np

from pinchloop.controller.messages.incoming import Csi, Update
from pinchloop.sim.traces.reading.samples import Samples, to_trace, without_repeats
from pinchloop.sim.traces.trace import Trace
from pinchloop.sim.traces.values.times import seconds_to_ns


def from_updates(timed_updates: Iterable[tuple[float, Update]], format: str) -> Trace:
    """A trace of updates with their times in seconds. Of two fixes of a user at one time, the later is kept."""
    return to_trace(without_repeats(samples_of(timed_updates).by_user())[0], format)


def samples_of(timed_updates: Iterable[tuple[float, Update]]) -> Samples:
    names: dict[str, int] = {}
    times, users, positions = array("d"), array("q"), array("d")
    csi = []
    for t, update in timed_updates:
        if isinstance(update, Csi):
            csi.append((t, update))
            continue
        for fix in update.get("users", ()):
            times.append(t)
            users.append(names.setdefault(str(fix["id"]), len(names)))
            positions.extend((fix["x"], fix["y"], fix.get("z") or 0.0))
    return Samples(
        seconds_to_ns(np.array(times)),
        np.array(users, np.int64),
        list(names),
        np.array(positions).reshape(-1, 3),
        csi=list(zip(seconds_to_ns(np.array([t for t, _ in csi])).tolist(), (u for _, u in csi), strict=True)),
    )
