"""Steadies a `noise_var` that the receiver estimates anew for each packet, whose scatter would pass for motion.

A change that the row's power shares is one of the receiver's gain, and is taken as it comes.
"""

import math

import numpy as np

from pinchloop.controller.kernels.arrays import ComplexArray
from pinchloop.controller.kernels.jit import subroutine
from pinchloop.controller.kernels.lanes import abs2

FLOOR = np.dtype(
    [
        ("cell", "i8"),  # where the waveguide was last measured, or -1
        ("power", "f8"),  # of that row, as received
        ("noise_var", "f8"),  # as it came
        ("shared", "f8"),  # the mean product of their steps, in logarithms
        ("scatter", "f8"),  # the mean square of noise_var's
        ("mean", "f8"),
        ("count", "i8"),
    ]
)
"""One for each waveguide."""
_SAMPLES = 200
_SHARE = 0.05
_JUMP = 3.0


@subroutine
def steady_noise(floor: np.void, row: ComplexArray, cell: int, noise_var: float) -> float:
    """The variance to divide a row by. It goes before the floor's `cell` is updated."""
    power = 1e-300
    for gain in row:
        power += abs2(gain)
    if floor["count"] and floor["cell"] == cell:
        step = math.log(noise_var / floor["noise_var"])
        floor["shared"] += _SHARE * (step * min(max(math.log(power / floor["power"]), -3.0), 3.0) - floor["shared"])
        floor["scatter"] += _SHARE * (step * step - floor["scatter"])
    estimated = floor["shared"] < floor["scatter"] / 2 and floor["mean"] / _JUMP < noise_var < floor["mean"] * _JUMP
    floor["count"] = min(floor["count"] + 1, _SAMPLES) if estimated else 1
    floor["mean"] = floor["mean"] + (noise_var - floor["mean"]) / floor["count"] if estimated else noise_var
    floor["power"], floor["noise_var"] = power, noise_var
    return float(floor["mean"])
