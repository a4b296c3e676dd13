"""Catches a misreading by what it would make the users do. Each check needs samples `by_user`."""

import unicodedata
from collections.abc import Sequence

import numpy as np

from pinchloop.controller.inputs.errors import InputError, printable
from pinchloop.sim.traces.cells import is_lost
from pinchloop.sim.traces.layout import USE_COLUMNS
from pinchloop.sim.traces.samples import Samples
from pinchloop.sim.traces.trace import MAX_GAP_S

_MAX_PROBES = 50_000
_SPRINT_M_S = 15.0
_ABSURD_M_S = 100.0
_HALL_M = 100.0
_CEILING_M = 30.0
_USE_UNIT = "Pass --unit mm or --unit cm, or --unit m if metres are right."
_USE_TIME_UNIT = "Give the unit of time with --columns, as t_s, t_ms, t_us or t_ns, or as frame with --fps."


def doubt(message: str, refuse: bool) -> list[str]:
    """An error where only a flag can settle it; a note where the user or the format has had their say."""
    if refuse:
        raise InputError(message)
    return [message]


def speed(samples: Samples, unit_given: bool) -> list[str]:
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
        cure = (
            "Check --unit, --fps and --columns."
            if unit_given
            else f"{_USE_UNIT} If the times are off, see --fps and --columns."
        )
        return doubt(f"As read, users move at {brisk:,.0f} m/s. {cure}", refuse=absurd and not unit_given)
    return []


def size(samples: Samples, refuse: bool) -> list[str]:
    """For positions that were taken as metres. It catches users who stand still, as `speed` cannot."""
    if len(samples.t_ns) and (_reach_m(samples) > 3 * _HALL_M or np.median(abs(samples.position_m[:, 2])) > _CEILING_M):
        return doubt(f"Read as metres, coordinates reach {_reach_m(samples):,.0f} m. {_USE_UNIT}", refuse)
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


def spacing(samples: Samples, refuse: bool) -> list[str]:
    """refuse: the unit of time is a guess."""
    steps_s = np.diff(samples.t_ns)[samples.user[1:] == samples.user[:-1]] / 1e9
    if not len(steps_s):
        return []
    step_s = float(np.median(steps_s))
    if refuse and step_s == 1:
        return ["Times go up by 1, and are read as seconds. If they count frames, name them so with --columns."]
    if step_s > MAX_GAP_S:
        fault = f"As read, a user's samples lie {step_s:,.6g} s apart, and users are absent across gaps over 1 s."
        return doubt(f"{fault} {_USE_TIME_UNIT}", refuse and step_s >= 4)
    if step_s < 1e-4:
        return doubt(f"As read, a user's samples lie {step_s:.2g} s apart. {_USE_TIME_UNIT}", refuse)
    return []


def clashes(count: int, kept: int) -> list[str]:
    """count: fixes dropped for a later one of the same user and time."""
    if not count:
        return []
    fault = f"{count:,} of {count + kept:,} fixes put a user in a second place at the same time."
    if count > 1 and count > 0.4 * kept:
        raise InputError(
            f"{fault} Either the times are rounded too far, or a column of users was missed. {USE_COLUMNS}"
        )
    return [f"{fault} The last in the file is kept."]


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


def spellings(names: Sequence[str]) -> list[str]:
    seen: dict[str, str] = {}
    for name in names:
        other = seen.setdefault(unicodedata.normalize("NFKC", name).casefold().rstrip("."), name)
        if other != name:
            return [
                f'"{printable(other)}" and "{printable(name)}" are read as two users. If they are one, mend the id.'
            ]
    return []


def _reach_m(samples: Samples) -> float:
    """How far the coordinates go, stray fixes aside."""
    return float(np.quantile(abs(samples.position_m[:: 1 + len(samples.t_ns) // _MAX_PROBES]).max(axis=1), 0.9))
