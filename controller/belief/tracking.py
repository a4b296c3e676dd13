"""A position, velocity and uncertainty per user.

Three Kalman filters run side by side, for a user who stands still, walks steadily or turns, and are mixed by how
well each explains the fixes (an interacting multiple model filter). The still one averages noise away; the others
keep up. Both floor axes have the same noise, so they share one 2×2 covariance.
"""

import math

import numpy as np

from pinchloop.controller.belief.presence import ASIDE, TAKES_OVER
from pinchloop.controller.belief.records import Records
from pinchloop.controller.kernels.arrays import FloatArray
from pinchloop.controller.kernels.jit import kernel, subroutine

SURELY = 0.9
"""The probability from which a user counts as moving."""

_X, _Y, _VX, _VY, _PP, _PV, _VV, _WEIGHT = range(8)  # a mode: its mean, covariance and probability
_BEFORE, _MIXED = 3, 6  # the spare rows of `modes`
_ACCELERATION_NOISE = (0.0, 0.03, 1.5)  # m²/s³
_SWITCHES_PER_S = ((0.0, 0.01, 0.04), (0.03, 0.0, 0.15), (0.5, 1.5, 0.0))  # from a mode, to a mode
_WALK_M_S = 1.0
_SPRINT_M_S = 5.0
_WILD_M = 0.3
_WILD_FIXES = 3
_LONGEST_LOSS_S = 1.0
_PRECISE_M = 1e-3
_BIAS_SHARE = 0.25  # an assumption: this much of a tracker's sigma is bias, which no averaging removes
_SCATTER_FIXES = 12


@kernel
def observe(records: Records, smooth: bool) -> tuple[int, int]:
    """Take in the fixes that wait. Returns how many were too wild to use, and how many began a track anew.

    Without `smooth`, a fix is the position, and the filters only tell how fast the user moves.
    """
    wild = begun = 0
    for k in range(len(records)):
        track = records[k]
        if not track["waiting"]:
            continue
        fix, role, track["waiting"] = track["new_fix"], track["waiting"], 0
        time_s, x, y, z, stated_m = fix[0], fix[1], fix[2], fix[3], fix[4]
        position, last = track["position_m"], track["fixes"]
        if role == TAKES_OVER:  # the scatter was another tracker's
            track["fix_count"], track["scatter_m2"] = min(track["fix_count"], 1), 0.0
        scatter_m = 0.0 if role == ASIDE else math.sqrt(track["scatter_m2"] / 2)
        sigma_m = max(stated_m, scatter_m) if stated_m else 0.0
        late_s = track["time_s"] - time_s
        if smooth and track["fix_count"] and late_s > 0:  # a quicker tracker has reported since
            velocity, moving_s = track["velocity_m_s"], track["moving"] * late_s
            time_s, x, y = track["time_s"], x + velocity[0] * moving_s, y + velocity[1] * moving_s
        trusted, elapsed_s = stated_m == 0 or not smooth, max(time_s - track["time_s"], 0.0)
        off_track = _is_far(x - position[0], y - position[1], z - position[2], sigma_m + track["sigma_m"], elapsed_s)
        if role == ASIDE:
            if not (trusted or off_track or last[0, 4] == 0):
                _predict(track["modes"], elapsed_s)
                _correct(track["modes"], x, y, sigma_m)
                _summarise(track, time_s)
                track["sigma_m"] = max(track["sigma_m"], track["bias_m"])
            continue
        off_last = _is_far(x - last[0, 1], y - last[0, 2], z - last[0, 3], 2 * sigma_m, time_s - last[0, 0])
        lost = x == 0 and y == 0 and z == 0 and elapsed_s < _LONGEST_LOSS_S  # how many trackers say "no fix"
        track["wild"] = 0 if not off_track else 1 if off_last or lost else track["wild"] + 1
        if not track["fix_count"] or (off_track and trusted) or track["wild"] >= _WILD_FIXES:
            _begin(track, time_s, x, y, z, sigma_m)
            begun += 1
        elif not off_track:
            _predict(track["modes"], elapsed_s)
            _correct(track["modes"], x, y, sigma_m)
        _remember(track, fix)
        if track["wild"]:
            wild += 1
            continue
        _summarise(track, time_s)
        if trusted:
            position[0], position[1], position[2], track["sigma_m"] = x, y, z, sigma_m
        else:  # Height has no velocity: it is averaged about as long as the position is.
            position[2] += min(track["sigma_m"] / sigma_m, 1.0) ** 2 * (z - position[2])
            # Fixes that scatter far less than their sigma, such as one that is repeated, have the rest as bias.
            bias_m2 = max(stated_m**2 - 4 * track["scatter_m2"], (_BIAS_SHARE * sigma_m) ** 2)
            track["bias_m"] = math.sqrt(bias_m2)
            track["sigma_m"] = max(track["sigma_m"], track["bias_m"])
    return wild, begun


@subroutine
def _is_far(x: float, y: float, z: float, sigma_m: float, elapsed_s: float) -> bool:
    return x * x + y * y + z * z > (_WILD_M + 4 * sigma_m + _SPRINT_M_S * max(elapsed_s, 0.0)) ** 2


@subroutine
def _begin(track: np.void, time_s: float, x: float, y: float, z: float, sigma_m: float) -> None:
    # A precise tracker shows any motion by its second fix, so little is lost by assuming none until then.
    moving, modes = 1e-6 if sigma_m <= _PRECISE_M else 0.6, track["modes"]
    track["fix_count"], track["wild"], track["moved_s"], track["position_m"][2] = 0, 0, time_s, z
    for index in range(3):
        modes[index, _X], modes[index, _Y], modes[index, _PP] = x, y, sigma_m**2
        modes[index, _VX] = modes[index, _VY] = modes[index, _PV] = 0.0
        modes[index, _VV] = _WALK_M_S**2 if index else 0.0
        modes[index, _WEIGHT] = moving / 2 if index else 1 - moving


@subroutine
def _remember(track: np.void, fix: FloatArray) -> None:
    """Keep the fix, and judge the tracker's real noise by how far it lies off the line through the two before."""
    last = track["fixes"]
    track["fix_count"] += 1
    if track["fix_count"] > 2 and last[1, 0] < last[0, 0] < fix[0]:
        ratio = (fix[0] - last[0, 0]) / (last[0, 0] - last[1, 0])
        x = fix[1] - last[0, 1] - ratio * (last[0, 1] - last[1, 1])
        y = fix[2] - last[0, 2] - ratio * (last[0, 2] - last[1, 2])
        scatter_m2 = (x * x + y * y) / (4 * (1 + ratio + ratio**2))
        scatter_m2 = min(scatter_m2, 9 * max(track["scatter_m2"], fix[4] ** 2))  # so that one wild fix counts little
        track["scatter_m2"] += (scatter_m2 - track["scatter_m2"]) / min(track["fix_count"], _SCATTER_FIXES)
    for field in range(5):
        last[1, field], last[0, field] = last[0, field], fix[field]


@subroutine
def _predict(modes: FloatArray, dt: float) -> None:
    span_s = min(dt, 0.4)  # keeps the chance of leaving a mode below 1
    for index in range(3):
        for field in range(_WEIGHT):
            modes[_BEFORE + index, field] = modes[index, field]
    weights = modes[0, _WEIGHT], modes[1, _WEIGHT], modes[2, _WEIGHT]
    for target in range(3):
        for source in range(3):
            rates = _SWITCHES_PER_S[source]
            chance = 1 - (rates[0] + rates[1] + rates[2]) * span_s if source == target else rates[target] * span_s
            modes[_BEFORE + source, _WEIGHT] = weights[source] * chance + 1e-100
        mode = modes[target]
        _mix(modes[_BEFORE:_MIXED], mode)
        if target == 0:
            mode[_VX] = mode[_VY] = mode[_PV] = mode[_VV] = 0.0
        noise = _ACCELERATION_NOISE[target] * dt
        mode[_X] += mode[_VX] * dt
        mode[_Y] += mode[_VY] * dt
        mode[_PP] += dt * (2 * mode[_PV] + dt * (mode[_VV] + noise / 3))
        mode[_PV] += dt * (mode[_VV] + noise / 2)
        mode[_VV] += noise


@subroutine
def _mix(modes: FloatArray, out: FloatArray) -> None:
    """The one Gaussian with the mean and covariance of the weighted modes."""
    for field in range(_WEIGHT + 1):
        out[field] = 0.0
    for index in range(len(modes)):
        out[_WEIGHT] += modes[index, _WEIGHT]
        for field in range(_PP):
            out[field] += modes[index, _WEIGHT] * modes[index, field]
    for field in range(_PP):
        out[field] /= out[_WEIGHT]
    for index in range(len(modes)):
        mode, weight = modes[index], modes[index, _WEIGHT] / out[_WEIGHT]
        x, y, vx, vy = mode[_X] - out[_X], mode[_Y] - out[_Y], mode[_VX] - out[_VX], mode[_VY] - out[_VY]
        out[_PP] += weight * (mode[_PP] + (x * x + y * y) / 2)
        out[_PV] += weight * (mode[_PV] + (x * vx + y * vy) / 2)
        out[_VV] += weight * (mode[_VV] + (vx * vx + vy * vy) / 2)


@subroutine
def _correct(modes: FloatArray, x: float, y: float, sigma_m: float) -> None:
    best, total = -1e300, 0.0
    for index in range(3):
        mode = modes[index]
        variance = mode[_PP] + sigma_m**2 + 1e-14
        dx, dy = x - mode[_X], y - mode[_Y]
        position_gain, velocity_gain = mode[_PP] / variance, mode[_PV] / variance
        mode[_X] += position_gain * dx
        mode[_Y] += position_gain * dy
        mode[_VX] += velocity_gain * dx
        mode[_VY] += velocity_gain * dy
        mode[_VV] = max(mode[_VV] - velocity_gain * mode[_PV], 0.0)
        mode[_PV] *= 1 - position_gain
        mode[_PP] *= 1 - position_gain
        mode[_WEIGHT] = math.log(mode[_WEIGHT] / variance) - (dx * dx + dy * dy) / (2 * variance)
        best = max(best, mode[_WEIGHT])
    for index in range(3):
        modes[index, _WEIGHT] = math.exp(max(modes[index, _WEIGHT] - best, -60.0))
        total += modes[index, _WEIGHT]
    for index in range(3):
        modes[index, _WEIGHT] /= total


@subroutine
def _summarise(track: np.void, time_s: float) -> None:
    modes = track["modes"]
    mixed = modes[_MIXED]
    _mix(modes[:_BEFORE], mixed)
    track["position_m"][0], track["position_m"][1], track["sigma_m"] = mixed[_X], mixed[_Y], math.sqrt(mixed[_PP])
    _mix(modes[1:_BEFORE], mixed)
    track["velocity_m_s"][0], track["velocity_m_s"][1] = mixed[_VX], mixed[_VY]
    track["velocity_sigma_m_s"], track["moving"], track["time_s"] = math.sqrt(mixed[_VV]), mixed[_WEIGHT], time_s
    if track["moving"] > SURELY:
        track["moved_s"] = time_s
