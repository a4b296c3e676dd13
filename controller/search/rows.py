"""The rank-one recursion, for many slots at once.

A reflection splits each row h into a = h·1/√K, which carries the sum, and K − 1 entries n, which interfere. Then
MSE = K/(1 + score), with score = aᴴ(I + NNᴴ)⁻¹a. A further row adds |e|²/d to the score, where e is what the rows
before it leave unexplained of its a, and d = 1 + n(I + NᴴN)⁻¹nᴴ. This is the paper's recursion with gains that are
added, not taken from K, so the score keeps its digits at any SNR.

Tiles [N, K + 1, 2, LANES] hold LANES slots each: K − 1 columns of n, then e, then d. An unusable slot's e is NaN.
A factor [K + 1] is what a chosen row does to later ones: the conjugate of its n, then −e/d, then two real weights.
"""

import math
from typing import Any

from pinchloop.controller.kernels.arrays import ComplexArray, FloatArray
from pinchloop.controller.kernels.jit import inline, subroutine
from pinchloop.controller.kernels.lanes import (
    ALL_LANES,
    LANES,
    above,
    abs2,
    first_lane,
    gather,
    load,
    mul_add,
    spread,
    store,
)

TINY = 1e-300
"""Lets a gain of zero pass a test of "above zero", and keeps a divisor from being zero."""
QUICK_ENERGY = 1e6
"""`subtract` errs by about 1e-16·‖h‖². Past this ‖h‖², `project` takes its place, which errs by 1e-16·‖h‖."""


@subroutine
def split_tile(table: ComplexArray, m: int, first: int, dark: int, tiles: FloatArray, to: int) -> None:
    """Fill a tile with waveguide m's slots from `first` on. Rows of zeros are unusable, but a dark one's slot 0."""
    _, length, users = table.shape
    total, energy = spread(0j), spread(0.0)
    for k in range(users):
        entry = gather(table, (m, first, k))
        store(tiles, (to, k), entry)
        total += entry
    root = math.sqrt(users)
    signal = total * (1 / root)
    shift = (signal + load(tiles, (to, users - 1))) * (1 / (root + 1))
    for k in range(users - 1):
        entry = load(tiles, (to, k)) - shift
        store(tiles, (to, k), entry)
        energy += abs2(entry)
    store(tiles, (to, users - 1), signal)
    store(tiles, (to, users, 0), energy + 1.0)
    usable = above(energy + abs2(signal), 0.0) | (dark >> m & 1 if first == 0 else 0)
    unusable = ALL_LANES ^ (usable & ALL_LANES >> max(first + LANES - length, 0))
    while unusable:
        tiles[to, users - 1, 0, first_lane(unusable)] = math.nan
        unusable &= unusable - 1


@inline
def split_row(table: ComplexArray, m: int, slot: int, factors: ComplexArray, to: int) -> complex:
    """Start a factor with one slot's n, and return its a."""
    users = table.shape[2]
    root, total = math.sqrt(users), 0j
    for k in range(users):
        total += table[m, slot, k]
    signal = scaled(total, 1 / root)
    shift = scaled(signal + table[m, slot, users - 1], 1 / (root + 1))
    for k in range(users - 1):
        factors[to, k] = (table[m, slot, k] - shift).conjugate()
    return signal


@inline
def scaled(value: complex, by: float) -> complex:
    return complex(value.real * by, value.imag * by)


@inline
def weigh(factors: ComplexArray, which: int, e: complex, d: float, careful: bool) -> float:
    """Finish a factor whose n is in place, and return its row's gain."""
    users, inverse = factors.shape[1] - 1, 1 / d
    factors[which, users - 1] = scaled(e, -inverse)
    factors[which, users] = complex(inverse, 1 / (d + math.sqrt(d)) if careful else inverse)
    return float(abs2(e) * inverse)


@inline
def _overlap(tiles: FloatArray, tile: int, factors: ComplexArray, which: int) -> Any:
    overlap = spread(0j)
    for k in range(tiles.shape[1] - 2):
        overlap = mul_add(load(tiles, (tile, k)), factors[which, k], overlap)
    return overlap


@inline
def subtract(tiles: FloatArray, rows: int, source: int, to: int, factors: ComplexArray, which: int) -> None:
    """Advance a tile's e and d by one factor. Its n is read from the tile `rows`, and stays as it is."""
    users, overlap = tiles.shape[1] - 1, _overlap(tiles, rows, factors, which)
    store(tiles, (to, users - 1), mul_add(overlap, factors[which, users - 1], load(tiles, (source, users - 1))))
    store(tiles, (to, users, 0), load(tiles, (source, users, 0)) - abs2(overlap) * factors[which, users].real)


@subroutine
def project(tiles: FloatArray, source: int, to: int, factors: ComplexArray, which: int) -> None:
    """Advance a whole tile by one factor, in square-root form (Potter's): n shrinks so that d = 1 + ‖n‖²."""
    users, overlap, d = tiles.shape[1] - 1, _overlap(tiles, source, factors, which), spread(1.0)
    store(tiles, (to, users - 1), mul_add(overlap, factors[which, users - 1], load(tiles, (source, users - 1))))
    overlap *= -factors[which, users].imag
    for k in range(users - 1):
        entry = mul_add(overlap, factors[which, k].conjugate(), load(tiles, (source, k)))
        store(tiles, (to, k), entry)
        d += abs2(entry)
    store(tiles, (to, users, 0), d)


@inline
def gains_above(tiles: FloatArray, tile: int, least: Any) -> int:
    """A bit for each slot of the tile, set where its gain is `least` or more."""
    users = tiles.shape[1] - 1
    return int(above(abs2(load(tiles, (tile, users - 1))), load(tiles, (tile, users, 0)) * (least - TINY)))


@inline
def unexplained(tiles: FloatArray, tile: int, lane: int) -> tuple[complex, float]:
    """A slot's e and d."""
    users = tiles.shape[1] - 1
    return complex(tiles[tile, users - 1, 0, lane], tiles[tile, users - 1, 1, lane]), tiles[tile, users, 0, lane]
