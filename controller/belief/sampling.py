"""The MSE of many sampled channels at once, one to a lane, by the rank-one recursion.

With G = I − Σuⱼuⱼᴴ and r = G·1 for the rows so far, a further row h takes |h·r|²/(1 + ‖h‖² − Σ|h·uⱼ|²) off the MSE.
A row is [K, 2, LANES], real then imaginary. A basis is [M + 1, K, 2, LANES]: r, then each uⱼ.
"""

from typing import Any, cast

import numpy as np

from pinchloop.controller.kernels.arrays import FloatArray
from pinchloop.controller.kernels.jit import inline, subroutine
from pinchloop.controller.kernels.lanes import LANES, at_least, load, spread, sqrt, store

_R = cast(int, np.int64(0))  # for a literal 0, numba would compile the callee anew
NORMALS = np.random.default_rng(0).standard_normal((4096, LANES))
"""Drawn once. A seed picks a stretch of them, which costs far less than drawing anew."""


@inline
def draw(normals: FloatArray, seed: int, stream: int, block: int) -> Any:
    """Lanes of standard normal numbers: one block of the samples of one random quantity."""
    mixed = (seed + stream * 40503) * 2654435761 & 0x7FFFFFFF
    first = (mixed ^ (mixed >> 15)) * 1103515245 >> 19
    return load(normals, ((first + block) & (len(normals) - 1),))


@inline
def lane_sum(values: Any, basis: FloatArray) -> float:
    """It overwrites the basis, as lanes can be told apart only in memory."""
    store(basis, (0, 0, 0), values)
    total = 0.0
    for lane in range(LANES):
        total += basis[0, 0, 0, lane]
    return total


@inline
def _product(row: FloatArray, basis: FloatArray, j: int) -> tuple[Any, Any]:
    real = imaginary = spread(0.0)
    for k in range(len(row)):
        a, b, c, d = load(row, (k, 0)), load(row, (k, 1)), load(basis, (j, k, 0)), load(basis, (j, k, 1))
        real, imaginary = real + a * c - b * d, imaginary + a * d + b * c
    return real, imaginary


@inline
def _energy(row: FloatArray) -> Any:
    energy = spread(1.0)
    for k in range(len(row)):
        a, b = load(row, (k, 0)), load(row, (k, 1))
        energy = energy + a * a + b * b
    return energy


@subroutine
def clear(basis: FloatArray) -> None:
    """No rows yet: r = 1, and the MSE is K."""
    for k in range(basis.shape[1]):
        store(basis, (0, k, 0), spread(1.0))
        store(basis, (0, k, 1), spread(0.0))


@inline
def gain_of(row: FloatArray, basis: FloatArray, depth: int) -> Any:
    """What a row would take off the MSE of the `depth` rows that the basis holds."""
    energy = _energy(row)
    for j in range(1, depth + 1):
        real, imaginary = _product(row, basis, j)
        energy = energy - real * real - imaginary * imaginary
    real, imaginary = _product(row, basis, _R)
    return (real * real + imaginary * imaginary) / at_least(energy, 1.0)  # at very high SNR, rounding can go lower


@subroutine
def extend(row: FloatArray, basis: FloatArray, depth: int) -> Any:
    """Put a row's u = G·hᴴ/√(1 + h·G·hᴴ) after the `depth` that the basis holds, and return that divisor's inverse."""
    new, energy = depth + 1, _energy(row)
    for k in range(len(row)):
        store(basis, (new, k, 0), load(row, (k, 0)))
        store(basis, (new, k, 1), 0.0 - load(row, (k, 1)))
    for j in range(1, new):
        real, imaginary = _product(row, basis, j)
        energy = energy - real * real - imaginary * imaginary
        _subtract(basis, new, j, real, 0.0 - imaginary)
    scale = 1.0 / sqrt(at_least(energy, 1.0))
    for k in range(len(row)):
        store(basis, (new, k), load(basis, (new, k)) * scale)
    return scale


@subroutine
def absorb(row: FloatArray, basis: FloatArray, depth: int) -> None:
    """Add a row to the `depth` that the basis holds: r loses u·uᴴ1."""
    scale = extend(row, basis, depth)
    real, imaginary = _product(row, basis, _R)
    _subtract(basis, _R, depth + 1, real * scale, imaginary * scale)


@subroutine
def energy_of(basis: FloatArray, j: int) -> Any:
    """‖uⱼ‖²: what a row takes off tr G, which is the MSE of free transmitters."""
    return _energy(basis[j]) - 1.0


@inline
def _subtract(basis: FloatArray, target: int, j: int, real: Any, imaginary: Any) -> None:
    """basis[target] −= basis[j]·(real + i·imaginary)"""
    for k in range(basis.shape[1]):
        c, d = load(basis, (j, k, 0)), load(basis, (j, k, 1))
        store(basis, (target, k, 0), load(basis, (target, k, 0)) - c * real + d * imaginary)
        store(basis, (target, k, 1), load(basis, (target, k, 1)) - c * imaginary - d * real)


@subroutine
def mse_of(basis: FloatArray, depth: int, free: bool) -> Any:
    """1ᴴr, or tr G if `free`, held within 0 to K, which rounding can leave at an absurd SNR."""
    total = spread(float(basis.shape[1]) if free else 0.0)
    if free:
        for j in range(1, depth + 1):
            total = total - energy_of(basis, j)
    else:
        for k in range(basis.shape[1]):
            total = total + load(basis, (0, k, 0))
    return at_least(0.0 - at_least(0.0 - total, -float(basis.shape[1])), 0.0)
