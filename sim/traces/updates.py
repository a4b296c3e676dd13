"""Makes a trace of the daemon's own messages, from a recording or from JSON Lines."""

from array import array
from collections.abc import Iterable

import numpy as np

from pinchloop.controller.messages.incoming import Csi, Update
from pinchloop.sim.traces.samples import Samples, to_trace, without_lost_zeros, without_repeats
from pinchloop.sim.traces.times import seconds_to_ns
from pinchloop.sim.traces.trace import Trace


def from_updates(timed_updates: Iterable[tuple[float, Update]], format: str) -> Trace:
    """A trace of updates with their times in seconds. Of two fixes of a user at one time, the later is kept."""
    names: dict[str, int] = {}
    times, users, positions = array("d"), array("q"), array("d")
    csi = []
    for t, update in timed_updates:
        if isinstance(update, Csi):
            csi.append((t, update))
            continue
        for fix in update["users"]:
            times.append(t)
            users.append(names.setdefault(str(fix["id"]), len(names)))
            positions.extend((fix["x"], fix["y"], fix.get("z") or 0.0))
    samples = Samples(
        seconds_to_ns(np.array(times)),
        np.array(users, np.int64),
        list(names),
        np.array(positions).reshape(-1, 3),
        csi=list(zip(seconds_to_ns(np.array([t for t, _ in csi])).tolist(), (u for _, u in csi), strict=True)),
    )
    samples = samples.by_user()
    # With no heights, 0,0,0 is a place on the floor. A recording keeps whatever its daemon was sent.
    if format == "jsonl" and samples.position_m[:, 2].any():
        samples = without_lost_zeros(samples, clean=True)
    return to_trace(without_repeats(samples)[0], format)
