"""Coherent aggregation search: on each waveguide, the slot with the greatest |hᴴ1|², or if free, its mean ‖h‖²."""

from typing import Any

from pinchloop.controller.kernels.arrays import ComplexArray, IntArray
from pinchloop.controller.kernels.jit import inline, subroutine
from pinchloop.controller.kernels.lanes import (
    ALL_LANES,
    LANES,
    above,
    abs2,
    first_lane,
    gather,
    greatest,
    only,
    spread,
)
from pinchloop.controller.radio.mse import MAX_AMPLITUDE
from pinchloop.controller.search.ranking import TIE
from pinchloop.controller.search.rows import QUICK_ENERGY, TINY

ORDINARY, LOUD, UNUSABLE = range(3)


@subroutine
def cas(table: ComplexArray, free: bool, slots: IntArray) -> tuple[int, int]:
    """Every search starts with this pass, so it also returns the table's kind, and a bit for each dark waveguide."""
    kind, dark = ORDINARY, 0
    for m in range(len(table)):
        best, slots[m] = -1.0, 0
        for first in range(0, table.shape[1], LANES):
            total, energy = spread(0j), spread(0.0)
            for k in range(table.shape[2]):
                entries = gather(table, (m, first, k))
                total, energy = total + entries, energy + abs2(entries)
            if above(QUICK_ENERGY, energy) != ALL_LANES:
                kind = max(kind, LOUD if above(MAX_AMPLITUDE**2, energy) == ALL_LANES else UNUSABLE)
            best, slots[m] = leader(energy if free else abs2(total), above(energy, 0.0), first, best, slots[m])
        dark |= (best < 0) << m
    return kind, dark


@inline
def leader(gains: Any, usable: int, first: int, best: float, slot: int) -> tuple[float, int]:
    """The best gain and its slot, after the usable lanes from slot `first` on."""
    top = greatest(only(gains, usable))
    if usable and top * TIE > best:
        return top, first + first_lane(above(gains, top * TIE - TINY) & usable)
    return best, slot
