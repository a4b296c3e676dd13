"""What CSI shows of the model's errors, which hold for the slots that were not measured too."""

import math

import numpy as np

from pinchloop.controller.belief.estimates import SIGMA
from pinchloop.controller.belief.model import guided, modelled
from pinchloop.controller.kernels.arrays import ComplexArray, FloatArray, IntArray
from pinchloop.controller.kernels.jit import inline, subroutine
from pinchloop.controller.kernels.lanes import abs2

_CLAIMS_RAD = 0.7  # a model that is sharper than this can be caught out
_LEVEL_SAMPLES = 200
_FURTHEST = 1e6


@inline
def _model(view: FloatArray, cell: int, guides: FloatArray, slot_x_m: FloatArray) -> complex:
    m, slot = divmod(cell, slot_x_m.shape[1])
    gain, turns = guided(guides[m], slot_x_m[m, slot])
    return modelled(guides[m], slot_x_m[m, slot], gain, turns, view)


@subroutine
def learn_level(
    user: np.void, view: FloatArray, cells: IntArray, gains: ComplexArray, guides: FloatArray, slot_x_m: FloatArray
) -> None:
    """With no calibration, the rig file's powers are guesses. Slots not yet tried must not gain or lose by that."""
    total, count = 0.0, 0
    for n in range(0, len(cells), len(cells) // 64 + 1):
        ratio = abs2(gains[n] * user["amplitude"]) / abs2(_model(view, cells[n], guides, slot_x_m))
        if 0 < ratio < np.inf:
            total, count = total + math.log(ratio) / 2, count + 1
    if count:
        user["level_samples"] += 1
        level = user["level"] * math.exp(total / count / min(user["level_samples"], _LEVEL_SAMPLES))
        user["level"] = min(max(level, 1 / _FURTHEST), _FURTHEST)


@subroutine
def learn_misfit(
    user: np.void,
    view: FloatArray,
    cells: IntArray,
    gains: ComplexArray,
    guides: FloatArray,
    slot_x_m: FloatArray,
    wavenumber: float,
) -> None:
    """Where the model claims a phase and the receiver finds another, the rig file is off for the other slots too."""
    if view[SIGMA] * wavenumber >= _CLAIMS_RAD:
        return
    power = residual = 0.0
    for n in range(len(cells)):
        model = _model(view, cells[n], guides, slot_x_m)
        power += abs2(model)
        residual += abs2(gains[n] * user["amplitude"] - model) - 2 * user["noise"]  # noise alone must not convict
    misfit = min(residual / (power + 1e-300), 2.0) - (wavenumber * view[SIGMA]) ** 2
    user["misfit"] += (misfit - user["misfit"]) * (0.5 if misfit > user["misfit"] + 0.01 else 0.05)
