"""What tracker and receiver together say of each user just now, as one row of numbers."""

import math

import numpy as np

from pinchloop.controller.belief.records import Records
from pinchloop.controller.belief.tracking import SURELY
from pinchloop.controller.kernels.arrays import FloatArray
from pinchloop.controller.kernels.jit import kernel, subroutine
from pinchloop.controller.kernels.memory import empty

X, Y, Z, SIGMA, VX, VY, VELOCITY_SIGMA, SPEED, CALM, STEADY, MODEL_RAD, UNSEEN_M, AMPLITUDE, COLUMNS = range(14)
"""SIGMA is negative, and AMPLITUDE (the model's √P/σ) zero, for a user with no position. SPEED is that of motion that
is certain. CALM is how long no sensor has seen any, and STEADY how long a receiver that still reports has seen none.
MODEL_RAD is the spread of a modelled phase. UNSEEN_M is how far the user may have gone since the last CSI."""

AGREES_RAD = 0.06
"""A channel that has turned by less has not changed."""
UNKNOWN_RAD = 20.0

_MODEL_LEAD_S = 0.05  # an assumption: the tracker's delay, which no stamp shows, and the time until the next state
_CSI_LEAD_S = 0.01  # the same for the receiver
_PATIENCE = 10.0  # unobserved, a channel that has held for a time is expected to hold this many times longer
_LONGEST_LEAD_S = 2.0
_SILENT_S = 0.3
_CONVINCED_S = 0.1


@kernel
def estimates(records: Records, now_s: float, wavenumber: float, smooth: bool) -> FloatArray:
    """Without `smooth`, users are where they were reported. -> [K, COLUMNS]"""
    views: FloatArray = empty((len(records), COLUMNS), np.float64)
    for k in range(len(records)):
        look(records[k], now_s, wavenumber, smooth, views[k])
    return views


@subroutine
def look(user: np.void, now_s: float, wavenumber: float, smooth: bool, view: FloatArray) -> None:
    placed, heard = user["fix_count"] > 0, user["measured_s"] > -np.inf
    listening = heard and now_s - user["measured_s"] < _SILENT_S
    # A millimetre turns the phase by 0.6 rad at 28 GHz, so a receiver that sees no change outweighs the tracker.
    vouched = listening and user["steady_s"] > _CONVINCED_S
    moving, age_s = 0.0 if vouched else user["moving"], max(now_s - user["time_s"], 0.0)
    view[VX], view[VY] = user["velocity_m_s"][0] * moving, user["velocity_m_s"][1] * moving
    view[VELOCITY_SIGMA] = user["velocity_sigma_m_s"] * moving
    walk_m_s = math.sqrt(view[VX] ** 2 + view[VY] ** 2) if moving > SURELY else 0.0
    view[SPEED] = max(walk_m_s, _drift_m_s(user, wavenumber) if listening or not placed else 0.0)

    lead_s = min(age_s, _LONGEST_LEAD_S) if smooth else 0.0
    position = user["position_m"]
    view[X], view[Y], view[Z] = position[0] + view[VX] * lead_s, position[1] + view[VY] * lead_s, position[2]
    view[SIGMA] = math.sqrt(user["sigma_m"] ** 2 + (walk_m_s * age_s / 2) ** 2) if placed else -1.0
    view[AMPLITUDE] = user["amplitude"] * user["level"] if placed else 0.0
    error_m2 = view[SIGMA] ** 2 + (view[SPEED] * _MODEL_LEAD_S) ** 2
    usable = placed and user["misfit"] < 0.25
    view[MODEL_RAD] = math.sqrt(wavenumber**2 * error_m2 + max(user["misfit"], 0.0)) if usable else UNKNOWN_RAD

    view[STEADY] = user["steady_s"] if vouched else 0.0
    view[CALM] = now_s - (user["changed_s"] if listening or (heard and not placed) else user["moved_s"])
    unseen_s = now_s - user["measured_s"] + _CSI_LEAD_S
    view[UNSEEN_M] = max(strayed_m(user, view, now_s, wavenumber), view[SPEED] * unseen_s) if heard else 0.0


@subroutine
def strayed_m(user: np.void, view: FloatArray, now_s: float, wavenumber: float) -> float:
    """How far the user has gone since the last CSI, by evidence that noise alone would not give."""
    creep_m_s = AGREES_RAD / wavenumber / _PATIENCE / max(user["steady_s"], 1.0)
    moved_m: float = max(creep_m_s, _drift_m_s(user, wavenumber)) * (now_s - user["measured_s"])
    anchor = user["anchor_m"]
    if anchor[2] >= 0 and not view[STEADY]:
        apart_m = math.sqrt((view[X] - anchor[0]) ** 2 + (view[Y] - anchor[1]) ** 2)
        moved_m = max(moved_m, apart_m - 4 * math.sqrt(user["sigma_m"] ** 2 + anchor[2] ** 2))
    return moved_m


@subroutine
def _drift_m_s(user: np.void, wavenumber: float) -> float:
    """The speed that the receiver sees. One change alone is a jump, and motion has ended when no more follow."""
    speed_m_s: float = min(user["speeds_m_s"][0], user["speeds_m_s"][1])
    return speed_m_s if speed_m_s * wavenumber * user["steady_s"] < 10 * AGREES_RAD else 0.0
