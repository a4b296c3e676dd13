"""Catches a misreading by what it would make the users do. Each check needs samples `by_user`."""

from collections.abc import Sequence

import numpy as np

from pinchloop.controller.inputs.errors import InputError, printable
from pinchloop.sim.traces.reading.samples import Samples
from pinchloop.sim.traces.trace import MAX_GAP_S
from pinchloop.sim.traces.values.cells import is_lost
from pinchloop.sim.traces.values.times import YEAR_NS

_MAX_PROBES = 50_000
_SPRINT_M_S = 15.0
_ABSURD_M_S = 100.0
_HALL_M = 100.0
_CEILING_M = 30.0
_USE_UNIT = "Pass --unit mm or --unit cm, or --unit m if metres are right."
_TIME_CURES = {  # by the flag that a format must take, best first
    "--columns": "Give the unit of time with --time-unit, or with --columns as t_ms or t_us, or as frame with --fps.",
    "--time-unit": "If t is not in seconds, pass --time-unit ms, us, ns or days. If it is, pass --time-unit s.",
    "--fps": "Check --fps.",
}


def doubt(message: str, refuse: bool) -> list[str]:
    """An error where only a flag can settle it; a note where the user or the format has had their say."""
    if refuse:
        raise InputError(message)
    return [message]


def speed(samples: Samples, flags: Sequence[str], unit_given: bool) -> list[str]:
    """Speeds are taken over a second, in which a tracker's noise does not pass for motion."""
    if not len(samples.t_ns):
        return []
    t_s = (samples.t_ns - samples.t_ns.min()) / 1e9
    key = t_s + samples.user * (t_s.max() + 2)
    first = np.arange(0, len(key), 1 + len(key) // _MAX_PROBES)
    last_of_user = np.searchsorted(samples.user, samples.user[first], side="right") - 1
    second = np.minimum(np.searchsorted(key, key[first] + 1), last_of_user)
    span_s = t_s[second] - t_s[first]
    if not span_s.any():
        return []
    long = span_s >= min(0.5, span_s.max() / 2)
    distance_m = np.linalg.norm(samples.position_m[second[long]] - samples.position_m[first[long]], axis=1)
    usual, brisk = np.quantile(distance_m / span_s[long], [0.5, 0.9])
    absurd = usual > _ABSURD_M_S or (brisk > _SPRINT_M_S and _reach_m(samples) > _HALL_M)
    if absurd or usual > _SPRINT_M_S:
        timing = ", ".join(flag for flag in _TIME_CURES if flag in flags)
        cure = "Check --unit." if unit_given else _USE_UNIT
        cure += f" If the times are off, see {timing}." if timing else ""
        return doubt(f"As read, users move at {brisk:,.0f} m/s. {cure}", refuse=absurd and not unit_given)
    return []


def size(samples: Samples, refuse: bool) -> list[str]:
    """For positions that were taken as metres. It catches users who stand still, as `speed` cannot."""
    if not len(samples.t_ns):
        return []
    reach_m, high = _reach_m(samples), np.median(abs(samples.position_m[:, 2])) > _CEILING_M
    if reach_m > _HALL_M or high:
        fault = f"Read as metres, coordinates reach {reach_m:,.0f} m. {_USE_UNIT}"
        return doubt(fault, refuse and bool(reach_m > 3 * _HALL_M or high))
    return []


def height(samples: Samples) -> list[str]:
    if not len(samples.t_ns):
        return []
    low, high = np.quantile(samples.position_m[:: 1 + len(samples.t_ns) // _MAX_PROBES], [0.1, 0.9], axis=0)
    x, y, z = high - low
    if z > 1.5 and z > 3 * min(x, y):
        return [f"As read, heights spread over {z:.1f} m. If another of the file's axes points up, pass --up."]
    if high[2] < -0.1:
        return ["As read, users are below the floor. If the file's z points down, pass --up -z."]
    return []


def spacing(samples: Samples, flags: Sequence[str], refuse: bool) -> list[str]:
    """refuse: the unit of time is a guess."""
    steps_s = np.diff(samples.t_ns)[samples.user[1:] == samples.user[:-1]] / 1e9
    if not len(steps_s):
        steps_s = np.diff(np.unique([t_ns for t_ns, _ in samples.csi])) / 1e9
    if not len(steps_s):
        return []
    step_s = float(np.median(steps_s))
    cure = next((cure for flag, cure in _TIME_CURES.items() if flag in flags), "Check the tracker's clock.")
    if refuse and step_s == 1:
        cure = "If they count frames, name them so with --columns." if "--columns" in flags else cure
        return [f"Times go up by 1, and are read as seconds. {cure}"]
    if step_s > MAX_GAP_S:
        fault = f"As read, a user's samples lie {step_s:,.6g} s apart, and users are absent across gaps over 1 s."
        # A few soundings may truly lie some seconds apart.
        is_sparse_csi = bool(samples.csi) and len(samples.csi) < 20 and step_s < 100
        return doubt(f"{fault} {cure}", refuse and step_s >= 4 and len(steps_s) > 1 and not is_sparse_csi)
    if step_s < (2e-5 if samples.csi else 1e-4):
        return doubt(f"As read, a user's samples lie {step_s:.2g} s apart. {cure}", refuse)
    if steps_s.max() > YEAR_NS / 1e9:
        return doubt("A user's samples lie over a year apart. Mend or remove those whose clock was not set.", refuse)
    return []


def clashes(count: int, kept: int) -> list[str]:
    """count: fixes dropped for a later one of the same user and time."""
    return [f"{clashing(count, kept)} The last in the file is kept."] if count else []


def clashing(count: int, kept: int) -> str:
    return f"{count:,} of {count + kept:,} fixes put a user in a second place at the same time."


def zeros(samples: Samples) -> list[str]:
    """For positions with three axes, once the lost fixes are gone."""
    count = np.count_nonzero(~samples.position_m.any(axis=1))
    return (
        [f"Fixes at 0,0,0 that suit their user's path ({count:,}) are kept. Blank any that are lost."] if count else []
    )


def lost_users(samples: Samples) -> list[str]:
    counts = np.bincount(samples.user, minlength=len(samples.names))
    names = (name for name, count in zip(samples.names, counts, strict=True) if not count and not is_lost(name))
    lost = printable(", ".join(names))
    return [f"Every fix of these users is lost (blank, NaN or 0,0,0), so they are left out: {lost}"] if lost else []


def _reach_m(samples: Samples) -> float:
    """How far the coordinates go, stray fixes aside."""
    return float(np.quantile(abs(samples.position_m[:: 1 + len(samples.t_ns) // _MAX_PROBES]).max(axis=1), 0.9))
