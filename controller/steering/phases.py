"""A Kalman filter of phase and rate for each active entry.

A surprise that all of a user's entries share is their oscillator's drift, whose size is learnt. One that they do not
share is a change of course, after which the rates are measured anew.
"""

import math

import numpy as np

from pinchloop.controller.belief.estimates import SIGMA, STEADY, VELOCITY_SIGMA, VX, VY, X, Y
from pinchloop.controller.belief.model import GUIDE_Y, WAVELENGTH, distance_m
from pinchloop.controller.belief.records import Records
from pinchloop.controller.kernels.arrays import ComplexArray, FloatArray, IntArray
from pinchloop.controller.kernels.jit import kernel, subroutine
from pinchloop.controller.kernels.lanes import abs2
from pinchloop.controller.steering.aliases import common_offset, learn_offset, settle_aliases
from pinchloop.controller.steering.tracks import (
    LEAST_DRIFT_RAD2_S,
    LOST_GAPS,
    SWERVE_RAD2_S3,
    TREND_S,
    Radios,
    Tracks,
    angle,
    unsure_rad2,
    wrapped,
)

_LEAST_NOISE = 1e-3
# By how much a new entry's rate errs: for a user at rest, with a known velocity, and with none.
_STILL_RAD_S, _FRESH_RAD_S, _UNKNOWN_RAD_S = 8.0, 40.0, 400.0
_SWERVE = 12.0  # so many variances of surprise, beyond what the entries share, are a change of course


@kernel
def follow(
    radios: Radios,
    tracks: Tracks,
    measured: IntArray,
    records: Records,
    guides: FloatArray,
    slot_x_m: FloatArray,
    columns: IntArray,
    cells: IntArray,
    gains: ComplexArray,
    views: FloatArray,
    t_s: float,
    now_s: float,
    common_rad_s: float,
) -> float:
    """Take in a `Packet` with one cell for each of some waveguides. Returns the users' common offset.

    measured: [M], where each waveguide was last measured, which it updates
    """
    for u in range(len(columns)):
        k = columns[u]
        radio, own, view = radios[k], tracks[k], views[k]
        _heed_tracker(records[k], view)
        _keep_time(radio, own, t_s, now_s, common_rad_s)
        for n in range(len(cells)):
            m, slot = divmod(cells[n], slot_x_m.shape[1])
            measured[m] = cells[n]
            _aim(own[m], view, guides[m], slot_x_m[m, slot])
            noise = max(records[k]["noise"], _LEAST_NOISE)
            _meet(own[m], radio, cells[n], gains[u, n] * records[k]["amplitude"], noise, t_s, view)
        _correct(radio, own, t_s)
        if radio["period_s"]:
            learn_offset(radio, own, view, t_s, common_rad_s)
            settle_aliases(radio, own, view, t_s)
    return common_offset(radios, common_rad_s)


@subroutine
def _heed_tracker(user: np.void, view: FloatArray) -> None:
    """A walk that turns all of a user's phases alike looks like rest to the receiver, so the tracker comes first."""
    if view[STEADY] and user["fix_count"] and user["moving"] > 0.5:
        view[VX], view[VY] = user["velocity_m_s"][0] * user["moving"], user["velocity_m_s"][1] * user["moving"]
        view[VELOCITY_SIGMA], view[STEADY] = user["velocity_sigma_m_s"] * user["moving"], 0.0


@subroutine
def _keep_time(radio: np.void, own: Tracks, t_s: float, now_s: float, common_rad_s: float) -> None:
    gap_s, period_s = t_s - radio["t_s"], radio["period_s"]
    if not radio["drift_rad2_s"]:
        radio["drift_rad2_s"], radio["offset_rad_s"] = 4 * LEAST_DRIFT_RAD2_S, common_rad_s
    elif not 0 <= gap_s < 1:  # the receiver's clock has stepped
        for m in range(len(own)):
            own[m]["count"] = 0
    elif gap_s > 1e-6:
        radio["period_s"] += (0.2 if gap_s < 1.5 * period_s else 0.01) * (gap_s - period_s) if period_s else gap_s
    radio["t_s"], radio["heard_s"] = t_s, now_s


@subroutine
def _aim(track: np.void, view: FloatArray, guide: FloatArray, x_m: float) -> None:
    scale = 2 * math.pi / guide[WAVELENGTH] / distance_m(guide, x_m, view) if view[SIGMA] >= 0 else 0.0
    track["doppler"][0], track["doppler"][1] = scale * (x_m - view[X]), scale * (guide[GUIDE_Y] - view[Y])


@subroutine
def _meet(track: np.void, radio: np.void, cell: int, gain: complex, noise: float, t_s: float, view: FloatArray) -> None:
    """Predict up to a measurement, and note its surprise. Or begin with it."""
    gap_s, level = t_s - track["t_s"], math.sqrt(abs2(gain))
    track["noise_rad2"] = min(noise / (2 * level**2 + 1e-300), 10.0)
    if track["count"] and track["cell"] == cell and 1e-6 < gap_s <= LOST_GAPS * radio["period_s"]:
        track["pp"] = unsure_rad2(track, gap_s)
        track["pr"] += gap_s * (track["rr"] + SWERVE_RAD2_S3 * gap_s / 2)
        track["rr"] += SWERVE_RAD2_S3 * gap_s
        track["phase_rad"] = wrapped(track["phase_rad"] + track["rate_rad_s"] * gap_s, 2 * math.pi)
        track["surprise_rad"] = wrapped(angle(gain) - track["phase_rad"], 2 * math.pi)
        track["count"] += 1
        track["level"] += (level - track["level"]) / min(track["count"], 3)
        for n in range(2):
            track["levels"][n] += (level - track["levels"][n]) * min(max(gap_s / TREND_S[n], 1 / track["count"]), 1.0)
    elif not (track["count"] and track["cell"] == cell and gap_s <= 1e-6):
        doppler, velocity = track["doppler"], radio["velocity_m_s"]
        track["cell"], track["count"], track["level"], track["phase_rad"] = cell, 1, level, angle(gain)
        track["rate_rad_s"] = radio["offset_rad_s"] + doppler[0] * velocity[0] + doppler[1] * velocity[1]
        track["levels"][0] = track["levels"][1] = level
        error_rad_s = _STILL_RAD_S if view[STEADY] else _FRESH_RAD_S if view[SIGMA] >= 0 else _UNKNOWN_RAD_S
        track["pp"], track["pr"] = track["noise_rad2"], 0.0
        track["rr"] = (error_rad_s if radio["offset_s"] > 0.05 else _UNKNOWN_RAD_S) ** 2
    else:  # a repeat
        track["surprise_rad"], gap_s = 0.0, track["gap_s"]
    track["t_s"], track["gap_s"] = t_s, gap_s


@subroutine
def _correct(radio: np.void, own: Tracks, t_s: float) -> None:
    shared, precision, gap_s, count = 0j, 0.0, 0.0, 0
    for m in range(len(own)):
        track = own[m]
        if track["t_s"] == t_s and track["count"] > 1:
            weight = 1 / (track["pp"] + track["noise_rad2"])
            shared += complex(math.cos(track["surprise_rad"]), math.sin(track["surprise_rad"])) * weight
            precision, gap_s, count = precision + weight, track["gap_s"], count + 1
    if not count:
        return
    shared_rad, apart = angle(shared), 0.0
    for m in range(len(own)):
        track = own[m]
        if track["t_s"] == t_s and track["count"] > 1:
            apart += wrapped(track["surprise_rad"] - shared_rad, 2 * math.pi) ** 2 / (track["pp"] + track["noise_rad2"])
    drift_rad2 = radio["drift_rad2_s"] * gap_s
    excess = shared_rad**2 / (drift_rad2 + 1 / precision)
    swerves = apart > _SWERVE + 2 * count or (count == 1 and excess > _SWERVE)
    if not swerves or count == 1:
        radio["drift_samples"] += 1
        learnt = radio["drift_rad2_s"] * (1 + max(2 / (radio["drift_samples"] + 4), 0.03) * (min(excess, 9.0) - 1))
        radio["drift_rad2_s"] = min(max(learnt, LEAST_DRIFT_RAD2_S), 10 / gap_s)
    for m in range(len(own)):
        if own[m]["t_s"] == t_s and own[m]["count"] > 1:
            _update(own[m], radio["drift_rad2_s"], swerves or excess > 4 * _SWERVE)


@subroutine
def _update(track: np.void, drift_rad2_s: float, swerves: bool) -> None:
    surprise_rad, gap_s = track["surprise_rad"], track["gap_s"]
    jump = surprise_rad**2 if swerves else 0.0  # a step in rate that would explain it
    pp, pr = track["pp"] + drift_rad2_s * gap_s + jump, track["pr"] + jump / gap_s
    inverse = 1 / (pp + track["noise_rad2"])
    track["phase_rad"] += pp * inverse * surprise_rad
    track["rate_rad_s"] += pr * inverse * surprise_rad
    # The step came some time within the gap, so it may be larger than it looks.
    track["rr"] = max(track["rr"] + jump / gap_s**2 - pr * pr * inverse, 0.0) + jump / gap_s**2
    track["pp"], track["pr"] = pp * (1 - pp * inverse), pr * (1 - pp * inverse)
