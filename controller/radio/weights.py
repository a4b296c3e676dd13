"""The transmit weights b, with |b| ≤ 1, that serve given rows H best.

A combiner w gives user k the gain c = wᴴ·H[:, k]. Its best weight turns c to the real axis, and scales it down to 1
if it is more. That leaves MSE = Σ max(0, 1 − |c|)² + ‖w‖², a function of w alone. At a minimum, w = H·conj(z), where
user k's pull z has the phase of its c and the size of its shortfall. Setting one pull at a time gets there in a few
sweeps, where alternating w and b takes hundreds. There are local minima, so LANES fits run side by side.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pinchloop.controller.kernels.arrays import ComplexArray, FloatArray
from pinchloop.controller.kernels.chance import SEED, random
from pinchloop.controller.kernels.jit import cis_turns, inline, kernel, plain, subroutine
from pinchloop.controller.kernels.lanes import (
    LANES,
    abs2,
    at_least,
    at_most,
    conjugate,
    dot,
    load,
    mul_add,
    spread,
    sqrt,
    store,
)
from pinchloop.controller.kernels.memory import empty

ROUNDS, SWEEPS = 3, 16
"""`best_weights` fits so many times LANES starts, with so many sweeps each. Each round keeps the last one's best."""
_TINY = 1e-280


class Fits(NamedTuple):
    """LANES fits, each with rows of its own."""

    rows: FloatArray
    """[M, K, 2, LANES]"""
    pulls: FloatArray
    """[K, 2, LANES]"""
    combiners: FloatArray
    """conj(w), [M, 2, LANES]"""
    energies: FloatArray
    """Each user's ‖h‖², and 1/(1 + ‖h‖²), [K, 2, LANES]"""
    mses: FloatArray
    """[1, LANES]"""


def best_weights(rows: ArrayLike, pulls: ComplexArray | None = None) -> ComplexArray:
    """The best weights found, the same in every call. Unchecked.

    rows: [M, K]; pulls: a fit to start from as well, [K] -> [K]
    """
    rows = plain(rows, np.complex128)
    weights = np.ones(rows.shape[1], np.complex128) if pulls is None else pulls.copy()
    _best_weights(rows, weights)
    return weights


@subroutine
def improve(fits: Fits, sweeps: int) -> None:
    """Improve each lane's pulls, and give its combiner and an MSE that it reaches."""
    rows, pulls, combiners, energies, mses = fits
    for m in range(len(rows)):
        total = spread(0j)
        for k in range(len(pulls)):
            total = mul_add(conjugate(load(rows, (m, k))), load(pulls, (k,)), total)
        store(combiners, (m,), total)
    for k in range(len(pulls)):
        energy = spread(0.0)
        for m in range(len(rows)):
            energy += abs2(load(rows, (m, k)))
        store(energies, (k, 0), energy)
        store(energies, (k, 1), 1 / (1 + energy))
    for _ in range(sweeps):
        for k in range(len(pulls)):
            gain, before = _gain(rows, combiners, k), load(pulls, (k,))
            per_size = 1 / sqrt(abs2(gain) + _TINY)
            others = (abs2(gain) - dot(gain, before) * load(energies, (k, 0))) * per_size  # |c| but for its own pull
            pull = gain * (per_size * load(energies, (k, 1)) * at_least(1 - others, 0.0))
            store(pulls, (k,), pull)
            for m in range(len(rows)):
                store(combiners, (m,), mul_add(conjugate(load(rows, (m, k))), pull - before, load(combiners, (m,))))
    noise, shortfalls, weakest = spread(0.0), spread(0.0), spread(math.inf)
    for m in range(len(rows)):
        noise += abs2(load(combiners, (m,)))
    for k in range(len(pulls)):
        power = abs2(_gain(rows, combiners, k))
        shortfall = at_least(1 - sqrt(power), 0.0)
        shortfalls, weakest = shortfalls + shortfall * shortfall, at_most(power, weakest)
    # At high SNR, the slightest shortfall outweighs the noise. It is then better to scale w until there is none.
    store(mses, (0,), at_most(noise / weakest, noise + shortfalls))


@inline
def _gain(rows: FloatArray, combiners: FloatArray, k: int) -> Any:
    """User k's c."""
    gain = spread(0j)
    for m in range(len(rows)):
        gain = mul_add(load(combiners, (m,)), load(rows, (m, k)), gain)
    return gain


@subroutine
def scatter_pulls(fits: Fits, seed: int) -> int:
    """Start every lane's pulls at random phases. Returns the next seed."""
    rows, pulls = fits.rows, fits.pulls
    for k in range(len(pulls)):
        energy = spread(1.0)
        for m in range(len(rows)):
            energy += abs2(load(rows, (m, k)))
        for lane in range(LANES):
            seed, pulls[k, 0, lane] = random(seed)
        cos, sin = cis_turns(load(pulls, (k, 0)))
        store(pulls, (k, 0), cos / energy)
        store(pulls, (k, 1), sin / energy)
    return seed


@inline
def best_lane(mses: FloatArray) -> int:
    best = 0
    for lane in range(LANES):
        best = lane if mses[0, lane] < mses[0, best] else best
    return best


@kernel
def _best_weights(rows: ComplexArray, weights: ComplexArray) -> None:
    """weights: comes with the first lane's pulls"""
    count, users = rows.shape
    fits = Fits(
        empty((count, users, 2, LANES), np.float64),
        empty((users, 2, LANES), np.float64),
        empty((count, 2, LANES), np.float64),
        empty((users, 2, LANES), np.float64),
        empty((1, LANES), np.float64),
    )
    for m in range(count):
        for k in range(users):
            store(fits.rows, (m, k), spread(rows[m, k]))
    seed, best = SEED, 0
    for _ in range(ROUNDS):
        seed = scatter_pulls(fits, seed)
        for k in range(users):
            fits.pulls[k, 0, 0], fits.pulls[k, 1, 0] = weights[k].real, weights[k].imag
        improve(fits, SWEEPS)
        best = best_lane(fits.mses)
        for k in range(users):
            weights[k] = complex(fits.pulls[k, 0, best], fits.pulls[k, 1, best])
    noise, weakest = 0.0, math.inf
    for k in range(users):
        noise, weights[k] = 0.0, 0j
        for m in range(count):
            combiner = complex(fits.combiners[m, 0, best], fits.combiners[m, 1, best])
            noise, weights[k] = noise + abs2(combiner), weights[k] + combiner * rows[m, k]
        weakest = min(weakest, abs2(weights[k]))
    full = weakest if noise < fits.mses[0, best] * weakest * (1 + 1e-9) else 1.0  # the |c|² that gets full power
    for k in range(users):
        power = abs2(weights[k])
        weights[k] = weights[k].conjugate() * math.sqrt(min(full / power, 1.0) / power) if power > _TINY else 1
