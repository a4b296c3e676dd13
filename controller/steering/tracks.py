"""What is kept of each steered user and of each of their active entries, laid out for kernels."""

import math
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from pinchloop.controller.kernels.jit import cis_turns, inline

TRACK = np.dtype(
    [
        ("cell", "i8"),
        ("count", "i8"),  # of measurements in this cell; 0 for none
        ("t_s", "f8"),  # of the latest, on the receiver's clock
        ("gap_s", "f8"),  # before it
        ("level", "f8"),  # after √P/σ
        ("levels", "f8", 2),  # its means over TREND_S
        ("phase_rad", "f8"),
        ("rate_rad_s", "f8"),
        ("pp", "f8"),  # the covariance of phase and rate
        ("pr", "f8"),
        ("rr", "f8"),
        ("doppler", "f8", 2),  # the rate for each m/s along x and y
        ("surprise_rad", "f8"),  # the latest measurement, less its prediction
        ("noise_rad2", "f8"),  # and its variance
    ]
)
Tracks: TypeAlias = NDArray[np.void]
"""[K, M]"""

RADIO = np.dtype(
    [
        ("heard_s", "f8"),  # on our clock
        ("t_s", "f8"),  # on the receiver's
        ("period_s", "f8"),  # between packets, if none were lost
        ("offset_rad_s", "f8"),
        ("offset_s", "f8"),  # how much evidence there is for it
        ("drift_rad2_s", "f8"),
        ("drift_samples", "i8"),
        ("velocity_m_s", "f8", 2),  # as the rates show it
        ("doubt_rad2", "f8"),  # the variance of the predicted phase, smoothed
        ("jump_rad", "f8"),  # by which the weight has lately left its own course
        ("weight", "c16"),  # at weight_s
        ("weight_s", "f8"),
        ("turn_rad_s", "f8"),
    ]
)
Radios: TypeAlias = NDArray[np.void]
"""[K]"""

LOST_GAPS = 10
"""After so many periods unmeasured, a track is given up."""
TREND_S = 0.06, 0.25
LEAST_DRIFT_RAD2_S = 0.03
SWERVE_RAD2_S3 = 3000.0
"""How fast a rate wanders. A walker who passes under a pinch changes it by up to 300 rad/s²."""


@inline
def wrapped(value: float, span: float) -> float:
    """Less whole spans, within ±span/2."""
    return float(value - span * np.rint(value / span))


@inline
def cis(angle_rad: float) -> complex:
    cos, sin = cis_turns(angle_rad * (0.5 / math.pi))
    return complex(cos, sin)


@inline
def angle(value: complex) -> float:
    return math.atan2(value.imag, value.real)


@inline
def unsure_rad2(track: np.void, ahead_s: float) -> float:
    """The variance of the phase so long after the latest measurement, but for the oscillator's drift until then."""
    return float(track["pp"] + ahead_s * (2 * track["pr"] + ahead_s * (track["rr"] + SWERVE_RAD2_S3 * ahead_s / 3)))
