import numpy as np

from pinchloop.sim.traces import from_updates


def trace_of(*samples):
    """Each sample is (t, user, x, y)."""
    updates = [(t, {"type": "positions", "users": [{"id": name, "x": x, "y": y}]}) for t, name, x, y in samples]
    return from_updates(sorted(updates, key=lambda timed: timed[0]), "table")


def standing(*stays):
    """Each stay is (from_s, to_s, [(x, y), ...]). A stay that starts just after another is a jump."""
    return trace_of(
        *(
            (float(t), f"u{k}", x, y)
            for first_s, last_s, places in stays
            for t in np.linspace(first_s, last_s, 2 + int(2 * (last_s - first_s)))
            for k, (x, y) in enumerate(places)
        )
    )
