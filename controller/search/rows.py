"""The rank-one recursion, for many slots at once.

A reflection splits each row h into a = h·1/√K, which carries the sum, and K − 1 entries n, which interfere. Then
MSE = K/(1 + score), with score = aᴴ(I + NNᴴ)⁻¹a. A further row adds |e|²/d to the score, where e is what the rows
before it leave unexplained of its a, and d = 1 + n(I + NᴴN)⁻¹nᴴ. This is the paper's recursion with gains that are
added, not taken from K, so the score keeps its digits at any SNR.

For free transmitters there is no reflection, and n is all K entries of v = h(I + HᴴH)⁻¹. A further row takes ‖v‖²/d off
the MSE, so e is ‖v‖.

Tiles [N, columns, 2, LANES] hold LANES slots each: the columns of n, then e, then d. An unusable slot's e is NaN.
A factor [columns] is what a chosen row does to later ones: the conjugate of its n, then −e/d, then two real weights.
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
    at_least,
    first_lane,
    gather,
    load,
    mul_add,
    spread,
    sqrt,
    store,
)

QUICK, CAREFUL, FREE = range(3)
"""The forms of the recursion: `_subtract` and `_project` for locked transmitters, and `_absorb` for free ones."""
TINY = 1e-300
"""Lets a gain of zero pass a test of "above zero", and keeps a divisor from being zero."""
QUICK_ENERGY = 1e6
"""`_subtract` errs by about 1e-16·‖h‖². Past this ‖h‖², `_project` takes its place, which errs by 1e-16·‖h‖."""


@subroutine
def split_tile(table: ComplexArray, form: int, m: int, first: int, dark: int, tiles: FloatArray, to: int) -> None:
    """Fill a tile with waveguide m's slots from `first` on. Rows of zeros are unusable, but a dark one's slot 0."""
    (_, length, users), entries = table.shape, tiles.shape[1] - 2
    total, energy = spread(0j), spread(0.0)
    for k in range(users):
        entry = gather(table, (m, first, k))
        store(tiles, (to, k), entry)
        total += entry
    root = math.sqrt(users)
    signal = total * (1 / root)
    shift = (signal + load(tiles, (to, users - 1))) * (0.0 if form == FREE else 1 / (root + 1))
    for k in range(entries):
        entry = load(tiles, (to, k)) - shift
        store(tiles, (to, k), entry)
        energy += abs2(entry)
    if form == FREE:
        signal = spread(1 + 0j) * sqrt(energy)
    store(tiles, (to, entries), signal)
    store(tiles, (to, entries + 1, 0), energy + 1.0)
    usable = above(energy + abs2(signal), 0.0) | (dark >> m & 1 if first == 0 else 0)
    unusable = ALL_LANES ^ (usable & ALL_LANES >> max(first + LANES - length, 0))
    while unusable:
        tiles[to, entries, 0, first_lane(unusable)] = math.nan
        unusable &= unusable - 1


@inline
def split_row(table: ComplexArray, form: int, m: int, slot: int, factors: ComplexArray, to: int) -> complex:
    """Start a factor with one slot's n, and return its a."""
    users = table.shape[2]
    root, total = math.sqrt(users), 0j
    for k in range(users):
        total += table[m, slot, k]
    signal = scaled(total, 1 / root)
    shift = scaled(signal + table[m, slot, users - 1], 0.0 if form == FREE else 1 / (root + 1))
    for k in range(factors.shape[1] - 2):
        factors[to, k] = (table[m, slot, k] - shift).conjugate()
    return signal


@inline
def scaled(value: complex, by: float) -> complex:
    return complex(value.real * by, value.imag * by)


@inline
def weigh(factors: ComplexArray, which: int, e: complex, d: float, form: int) -> float:
    """Finish a factor whose n is in place, and return its row's gain."""
    entries, inverse = factors.shape[1] - 2, 1 / d
    factors[which, entries] = scaled(e, -inverse)
    factors[which, entries + 1] = complex(inverse, 1 / (d + math.sqrt(d)) if form == CAREFUL else inverse)
    return float(abs2(e) * inverse)


@inline
def overlap_with(tiles: FloatArray, tile: int, factors: ComplexArray, which: int) -> Any:
    overlap = spread(0j)
    for k in range(tiles.shape[1] - 2):
        overlap = mul_add(load(tiles, (tile, k)), factors[which, k], overlap)
    return overlap


@inline
def advance(form: int, tiles: FloatArray, rows: int, source: int, to: int, factors: ComplexArray, which: int) -> None:
    """Apply one factor to the tile `source`. The tile `rows` has the same slots, with the n that the factor is for."""
    if form == QUICK:
        _subtract(tiles, rows, source, to, factors, which)
    elif form == CAREFUL:
        _project(tiles, source, to, factors, which)
    else:
        _absorb(tiles, rows, source, to, factors, which)


@inline
def _subtract(tiles: FloatArray, rows: int, source: int, to: int, factors: ComplexArray, which: int) -> None:
    """Advance e and d alone."""
    e, d, overlap = tiles.shape[1] - 2, tiles.shape[1] - 1, overlap_with(tiles, rows, factors, which)
    store(tiles, (to, e), mul_add(overlap, factors[which, e], load(tiles, (source, e))))
    store(tiles, (to, d, 0), load(tiles, (source, d, 0)) - abs2(overlap) * factors[which, d].real)


@subroutine
def _project(tiles: FloatArray, source: int, to: int, factors: ComplexArray, which: int) -> None:
    """Advance a whole tile, in square-root form (Potter's): n shrinks so that d = 1 + ‖n‖²."""
    e, d, overlap = tiles.shape[1] - 2, tiles.shape[1] - 1, overlap_with(tiles, source, factors, which)
    store(tiles, (to, e), mul_add(overlap, factors[which, e], load(tiles, (source, e))))
    store(tiles, (to, d, 0), 1 + _shrink(tiles, source, to, overlap, factors, which))


@subroutine
def _absorb(tiles: FloatArray, rows: int, source: int, to: int, factors: ComplexArray, which: int) -> None:
    """Advance a whole tile of v, by Sherman and Morrison's formula. Adding 0·e keeps an unusable slot's NaN."""
    e, d, overlap = tiles.shape[1] - 2, tiles.shape[1] - 1, overlap_with(tiles, rows, factors, which)
    size = sqrt(_shrink(tiles, source, to, overlap, factors, which))
    store(tiles, (to, e), spread(1 + 0j) * size + load(tiles, (source, e)) * 0.0)
    store(tiles, (to, d, 0), at_least(load(tiles, (source, d, 0)) - abs2(overlap) * factors[which, d].real, 1.0))


@inline
def _shrink(tiles: FloatArray, source: int, to: int, overlap: Any, factors: ComplexArray, which: int) -> Any:
    """Take the factor's share out of n, and return ‖n‖²."""
    share, energy = overlap * -factors[which, tiles.shape[1] - 1].imag, spread(0.0)
    for k in range(tiles.shape[1] - 2):
        entry = mul_add(share, factors[which, k].conjugate(), load(tiles, (source, k)))
        store(tiles, (to, k), entry)
        energy += abs2(entry)
    return energy


@inline
def gains_above(tiles: FloatArray, tile: int, least: Any) -> int:
    """A bit for each slot of the tile, set where its gain is `least` or more."""
    e, d = tiles.shape[1] - 2, tiles.shape[1] - 1
    return int(above(abs2(load(tiles, (tile, e))), load(tiles, (tile, d, 0)) * (least - TINY)))


@inline
def unexplained(tiles: FloatArray, tile: int, lane: int) -> tuple[complex, float]:
    """A slot's e and d."""
    e, d = tiles.shape[1] - 2, tiles.shape[1] - 1
    return complex(tiles[tile, e, 0, lane], tiles[tile, e, 1, lane]), tiles[tile, d, 0, lane]
