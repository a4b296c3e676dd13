"""The combiner with the least MSE on average over uncertain phases."""

import math

from pinchloop.controller.kernels.arrays import ComplexArray, FloatArray
from pinchloop.controller.kernels.jit import subroutine
from pinchloop.controller.radio.mse import least_squares, set_column

ERRORS = 4
"""A user's position along three axes, and their oscillator."""
_LOST_RAD = 6.0  # E[exp(jφ)] is below 2e-8


@subroutine
def combine(
    gain: ComplexArray,
    spread_rad: FloatArray,
    errors: FloatArray,
    covariance: ComplexArray,
    columns: FloatArray,
    weights: ComplexArray,
) -> float:
    """What the spreads take from E[H] acts as noise. With I + Cov(H) = LLᴴ, the combiner is that of L⁻¹E[H], times L⁻ᴴ.

    Returns its MSE. errors: each phase's change with its user's errors, [M, K, ERRORS].
    covariance: [M, M], with the noise on its diagonal. It and `gain` are overwritten.
    """
    count, users = gain.shape
    lost = True
    for m in range(count):
        weights[m] = 0
        for k in range(users):
            lost = lost and (spread_rad[m, k] > _LOST_RAD or gain[m, k] == 0)
    if lost:
        return float(users)
    for m in range(count):
        for n in range(m + 1):
            total = covariance[m, m] if n == m else 0j
            for k in range(users):
                both = (spread_rad[m, k] ** 2 + spread_rad[n, k] ** 2) / 2
                shared = errors[m, k, 0] * errors[n, k, 0] + errors[m, k, 1] * errors[n, k, 1]
                shared += errors[m, k, 2] * errors[n, k, 2] + errors[m, k, 3] * errors[n, k, 3]
                excess = math.exp(min((both if n == m else shared) - both, 0.0)) - math.exp(-both)
                total += gain[m, k] * gain[n, k].conjugate() * excess
            for j in range(n):
                total -= covariance[m, j] * covariance[n, j].conjugate()
            covariance[m, n] = math.sqrt(max(total.real, 1.0)) if n == m else total * (1 / covariance[n, n].real)
    for m in range(count):
        for k in range(users):
            mean = gain[m, k] * math.exp(-(spread_rad[m, k] ** 2) / 2)
            for j in range(m):
                mean -= covariance[m, j] * gain[j, k]
            gain[m, k] = mean * (1 / covariance[m, m].real)
        set_column(columns, m, gain[m])
    mse = least_squares(columns, users)
    if not mse < users:  # also if rounding has left nothing of the sums
        return float(users)
    for m in range(count - 1, -1, -1):
        weight = complex(-columns[count, 0, users + m], -columns[count, 1, users + m])
        for j in range(m + 1, count):
            weight -= covariance[j, m].conjugate() * weights[j]
        weights[m] = weight * (1 / covariance[m, m].real)
    return mse
