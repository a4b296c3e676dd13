"""Catches a table's users being mistaken: a missed column of ids, or a group of columns that is no user."""

import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from pinchloop.controller.inputs.errors import InputError, printable
from pinchloop.controller.kernels.arrays import FloatArray
from pinchloop.sim.traces.reading.plausibility import clashing, doubt
from pinchloop.sim.traces.reading.samples import Samples
from pinchloop.sim.traces.tables.layout import USE_COLUMNS

_RAW = re.compile(r"(?<![a-z])(?:measur|unfilt|(?:raw|meas|noisy)(?![a-z]))", re.I)
_REFINED = re.compile(
    r"(?<![a-z])(?:smooth|filt|kalman|estim|(?:fused|fusion|[eu]?kf|est|true|truth|gt|ref)(?![a-z]))", re.I
)
_SYSTEM = re.compile("mocap|vicon|optitrack|qualisys|odom|odometry|slam|amcl|lidar|gps|gnss|imu", re.I)
_MOST_GROUPS = 32
_LEAST_ROWS = 5
_MAX_PROBES = 2000


def missed(samples: Samples, clashes: int) -> None:
    """clashes: fixes dropped for a later one of the same user and time."""
    if clashes > 1 and clashes > 0.4 * len(samples.t_ns):
        cause = "Either the times are rounded too far, or a column of users was missed."
        raise InputError(f"{clashing(clashes, len(samples.t_ns))} {cause} {USE_COLUMNS}")


def one_user(samples: Samples, refuse: bool) -> list[str]:
    """For a table with no column of users. Where several take turns, a fix is nearer to a later one than the next."""
    xy = samples.position_m[:2000, :2]
    lags = range(1, min(len(xy) // 2, 64) + 1)
    steps_m = [np.median(np.linalg.norm(xy[lag:] - xy[:-lag], axis=1)) for lag in lags]
    if len(steps_m) > 1 and steps_m[0] > max(0.3, 4 * min(steps_m[1:])):
        return doubt(f"The rows jump to and fro as if between users, but no column names them. {USE_COLUMNS}", refuse)
    return []


def row_numbers(samples: Samples, refuse: bool) -> list[str]:
    """For a table with a column of users."""
    count = len(samples.user)
    if count >= 8 and np.diff(samples.user).all() and len(np.unique(samples.t_ns)) > count / 2:
        return doubt(f"Each row has an id of its own, as if the ids numbered the rows. {USE_COLUMNS}", refuse)
    return []


def spellings(names: Sequence[str]) -> list[str]:
    seen: dict[str, str] = {}
    for name in names:
        other = seen.setdefault(unicodedata.normalize("NFKC", name).casefold().rstrip("."), name)
        if other != name:
            return [
                f'"{printable(other)}" and "{printable(name)}" are read as two users. If they are one, mend the id.'
            ]
    return []


def lookalikes(samples: Samples, metres_per_unit: float) -> tuple[list[str], list[str]]:
    """For a table with a group of columns for each user: the groups that are something else, and notes on them."""
    if not 1 < len(samples.names) <= _MOST_GROUPS:
        return [], []
    times = np.unique(samples.t_ns)
    probed = np.isin(samples.t_ns, times[:: 1 + len(times) // _MAX_PROBES])
    samples = samples.take(probed & samples.position_m.any(axis=1)).by_user()
    paths = {
        name: (samples.t_ns[own], samples.position_m[own])
        for n, name in enumerate(samples.names)
        if (own := samples.user == n).any()
    }
    spare: dict[str, str] = {}
    # Of two versions of one path, the more refined is kept, or else the first.
    best_first = sorted(paths, key=lambda name: bool(_RAW.search(name)) - bool(_REFINED.search(name)))
    for name in reversed(best_first):
        for other in [other for other in paths if other != name and other not in spare]:
            t_ns, here, there = np.intersect1d(paths[name][0], paths[other][0], return_indices=True)
            own, others = paths[name][1][here], paths[other][1][there]
            if len(t_ns) < _LEAST_ROWS:
                continue
            if _is_direction(own, metres_per_unit) and not _is_direction(others, metres_per_unit):
                spare[name] = "a direction"
            elif _is_velocity(own, others, (t_ns - t_ns[0]) / 1e9):
                spare[name] = f'the velocity of "{printable(other)}"'
            elif _is_version(own - others, named=_names_a_version(name) or _names_a_version(other)):
                spare[name] = f'another estimate of "{printable(other)}"'
    notes = [
        f'"{printable(name)}" looks like {what}, and is no user. --users can choose it.' for name, what in spare.items()
    ]
    kept = [name for name in samples.names if name not in spare]
    if len(kept) > 1:
        names = printable(", ".join(kept))
        notes.append(f"{names} are each read as a user. If some are parts or versions of one, choose with --users.")
    return list(spare), notes


def _names_a_version(name: str) -> bool:
    return bool(_RAW.search(name) or _REFINED.search(name) or _SYSTEM.fullmatch(name))


def _is_direction(path: FloatArray, metres_per_unit: float) -> bool:
    """On the unit sphere. A made-up user may well stand on it, or walk the unit circle at one height."""
    length = np.linalg.norm(path, axis=1)
    on_sphere = any((abs(length / unit - 1) < 0.01).all() for unit in (1, metres_per_unit))
    return on_sphere and bool(path[:, 2].any() and np.ptp(path, axis=0).any())


def _is_velocity(path: FloatArray, other: FloatArray, t_s: FloatArray) -> bool:
    velocity = np.gradient(other, t_s, axis=0)
    return bool(np.median(np.linalg.norm(path - velocity, axis=1)) < 0.05 * np.median(np.linalg.norm(velocity, axis=1)))


def _is_version(difference_m: FloatArray, named: bool) -> bool:
    """Two estimates of one path differ by noise. Two users, or two markers on one, keep a distance."""
    distance_m = np.linalg.norm(difference_m, axis=1)
    scattered = (
        np.linalg.norm(difference_m.mean(axis=0)) < 0.8 * distance_m.mean()
        and distance_m.std() > 0.2 * distance_m.mean()
    )
    return bool(np.quantile(distance_m, 0.9) < (1 if named else 0.5) and (named or scattered))
