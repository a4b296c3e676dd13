"""Tells a rate from its aliases.

Packets T apart show a rate only up to whole multiples of 2π/T, and at 200 Hz a walker's rates span more than that.
But a user's rates are one offset, plus the Doppler shifts of one velocity. So the aliases are those that some
velocity explains, and preferably the tracker's. With no position, the trend of an entry's level gives the sign.
"""

import math

import numpy as np

from pinchloop.controller.belief.estimates import SIGMA, STEADY, VELOCITY_SIGMA, VX, VY
from pinchloop.controller.kernels.arrays import FloatArray
from pinchloop.controller.kernels.jit import inline, subroutine
from pinchloop.controller.kernels.lanes import abs2
from pinchloop.controller.steering.tracks import TREND_S, Radios, Tracks, angle, cis, wrapped

_MODEL_RAD_S = 40.0  # by which a rate may differ from its Doppler model: errors of position, echoes, a bobbing head
_TRACKER_M_S = 0.15
_TURNED = 6.0  # the cost of overruling the tracker, which lags a sharp turn by some tenths of a second
_WALK_M_S = 1.3
_HEADINGS = 6
_LOYALTY = 3.0  # what other aliases must save
_MEMORY_S = 2.0
_SURE_M_S, _STEP_RAD_S = 0.2, 150.0
_FIRST_GUESS_S = 0.002
_LEAST_TREND = 0.002


@inline
def _measured(track: np.void, t_s: float) -> bool:
    return bool((track["t_s"] == t_s) & (track["count"] > 1))


@inline
def _doppler(track: np.void, vx: float, vy: float) -> float:
    return float(track["doppler"][0] * vx + track["doppler"][1] * vy)


@subroutine
def learn_offset(radio: np.void, own: Tracks, view: FloatArray, t_s: float, common_rad_s: float) -> None:
    """What the tracker's velocity leaves of the rates is the offset, as far as it is the same for all of them."""
    total, weights, count, period_s = 0j, 0.0, 0, radio["period_s"]
    for m in range(len(own)):
        if _measured(own[m], t_s):
            weight = 1 / (own[m]["rr"] + _MODEL_RAD_S**2)
            total += cis((own[m]["rate_rad_s"] - _doppler(own[m], view[VX], view[VY])) * period_s) * weight
            weights, count = weights + weight, count + 1
    if not count or (view[SIGMA] < 0 and not view[STEADY]):  # with no velocity known, only a user at rest shows it
        return
    scatter = -math.log(max(abs2(total) / weights**2, 1e-9)) / (_MODEL_RAD_S * period_s) ** 2
    span = 2 * math.pi / period_s
    step = wrapped(angle(total) / period_s - radio["offset_rad_s"], span)
    # Pinches that all lie one way cannot show that the tracker is off. Its doubt can, and a step in the offset.
    doubt = (view[VELOCITY_SIGMA] / _SURE_M_S) ** 2 + (step / _STEP_RAD_S) ** 2 * min(radio["offset_s"], 1.0)
    agreed_s = period_s / (1 + scatter * scatter) ** 2 * (1.0 if count > 2 else 0.1)
    evidence_s = agreed_s / (1 + doubt**3)
    worn_s = agreed_s * (abs(step) > _STEP_RAD_S)  # a step that lasts is no lag, and wears the old offset down
    radio["offset_s"] = min(max(radio["offset_s"] - worn_s, 0.0) + evidence_s, _MEMORY_S)
    offset = radio["offset_rad_s"] + step * evidence_s / (radio["offset_s"] + _FIRST_GUESS_S)
    radio["offset_rad_s"] = common_rad_s + wrapped(offset - common_rad_s, span)


@subroutine
def common_offset(radios: Radios, common_rad_s: float) -> float:
    """An alias that all users share does no harm. So each one's offset is taken to be the nearest to the others'."""
    total, period_s = 0j, 0.0
    for k in range(len(radios)):
        period_s = max(period_s, radios[k]["period_s"])
    for k in range(len(radios)):
        total += cis((radios[k]["offset_rad_s"] - common_rad_s) * period_s) * (radios[k]["offset_s"] > 0.02)
    if not abs2(total):
        return common_rad_s
    # Offsets that lie all round the circle have no middle, and nothing says that it is not zero.
    drawn = angle(total) / period_s if abs2(total) > (0.6 * len(radios)) ** 2 else -common_rad_s
    return wrapped(common_rad_s + 0.02 * drawn, 4 * math.pi / period_s)


@subroutine
def settle_aliases(radio: np.void, own: Tracks, view: FloatArray, t_s: float) -> None:
    velocity, offset = radio["velocity_m_s"], radio["offset_rad_s"]
    least, best_x, best_y = np.inf, 0.0, 0.0
    for start in range(3 + _HEADINGS if view[SIGMA] >= 0 else 0):
        heading = cis(2 * math.pi * start / _HEADINGS) * (_WALK_M_S if start > 2 else 0.0)
        vx = velocity[0] if start == 0 else view[VX] if start == 1 else heading.real
        vy = velocity[1] if start == 0 else view[VY] if start == 1 else heading.imag
        cost, vx, vy = _explain(own, view, offset, vx, vy, t_s)
        if cost < least:
            least, best_x, best_y = cost, vx, vy
        if start == 0 and cost < _LOYALTY:
            break
    velocity[0], velocity[1] = best_x, best_y
    for m in range(len(own)):
        track = own[m]
        if _measured(track, t_s):
            expected, span = offset + _doppler(track, best_x, best_y), 2 * math.pi / track["gap_s"]
            if view[SIGMA] < 0:
                expected += 0.25 * span * _approach(track)
            if view[SIGMA] >= 0 or abs(track["rate_rad_s"] - expected) > 0.55 * span:
                track["rate_rad_s"] = expected + wrapped(track["rate_rad_s"] - expected, span)


@inline
def _approach(track: np.void) -> float:
    """From 1 for a level that surely rises to −1 for one that surely falls: the sign of the Doppler shift."""
    recent, earlier = track["levels"][0], track["levels"][1]
    noise = math.sqrt(track["noise_rad2"] * track["gap_s"] / TREND_S[0]) + _LEAST_TREND
    return math.tanh((recent - earlier) / (earlier * noise + 1e-300))


@subroutine
def _explain(
    own: Tracks, view: FloatArray, offset: float, vx: float, vy: float, t_s: float
) -> tuple[float, float, float]:
    """The cost and the least-squares velocity, for the aliases nearest to a starting velocity's."""
    xx = yy = 1 / _WALK_M_S**2
    xy, x, y, changed = 0.0, (view[VX] - vx) * xx, (view[VY] - vy) * yy, False
    for m in range(len(own)):
        track = own[m]
        if _measured(track, t_s):
            left = track["rate_rad_s"] - offset - _doppler(track, vx, vy)
            nearest, weight = wrapped(left, 2 * math.pi / track["gap_s"]), 1 / (track["rr"] + _MODEL_RAD_S**2)
            gx, gy, changed = track["doppler"][0], track["doppler"][1], changed or abs(left - nearest) > 1
            xx, xy, yy = xx + weight * gx * gx, xy + weight * gx * gy, yy + weight * gy * gy
            x, y = x + weight * gx * nearest, y + weight * gy * nearest
    determinant = xx * yy - xy * xy
    vx, vy = vx + (yy * x - xy * y) / determinant, vy + (xx * y - xy * x) / determinant
    off_track = ((vx - view[VX]) ** 2 + (vy - view[VY]) ** 2) / _TRACKER_M_S**2
    cost = min(off_track, _TURNED + ((vx * vx + vy * vy) / _WALK_M_S**2) ** 2) + _LOYALTY * changed
    for m in range(len(own)):
        track = own[m]
        if _measured(track, t_s):
            left = wrapped(track["rate_rad_s"] - offset - _doppler(track, vx, vy), 2 * math.pi / track["gap_s"])
            cost += 4 * math.log1p(left * left / (track["rr"] + _MODEL_RAD_S**2) / 4)  # an echo may spoil any one
    return cost, vx, vy
