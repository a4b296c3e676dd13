"""Beam search, over a tree of rank-one factors.

A child needs only its gain, so factors are made for survivors alone. Survivors share ancestors: one walk of the tree
applies each living factor once to a tile of slots, while that tile is in the first-level cache.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pinchloop.controller.kernels.arrays import ComplexArray, FloatArray, IntArray
from pinchloop.controller.kernels.jit import part, subroutine
from pinchloop.controller.kernels.lanes import LANES, abs2, first_lane, load
from pinchloop.controller.kernels.memory import empty
from pinchloop.controller.search.meter import SPENT, spend
from pinchloop.controller.search.problem import score_of, total_of
from pinchloop.controller.search.ranking import ROOT, TIE, beats, sink, sort
from pinchloop.controller.search.rows import (
    CAREFUL,
    FREE,
    QUICK,
    advance,
    gains_above,
    scaled,
    split_row,
    split_tile,
    unexplained,
    weigh,
)
from pinchloop.controller.search.work import BEAM_WORK, offer_work, step_work, survivor_work

_PARENT, _SLOT, _DEPTH, _WALK = range(4)
_TOTAL, _STRENGTH = range(2)
_NONE = 2**62


class Plan(NamedTuple):
    """What to search. The paper's beam is Plan(width, 0, -1, L, 0.0); local search varies the rest."""

    width: int
    pinned: int
    """So many waveguides, the first in the order, keep their slots."""
    barred: int
    """The next one may not take this slot."""
    shortlist: int
    """Only about so many of a waveguide's first slots are tried."""
    hope: float
    """Unfinished paths are ranked with this share of their Σ|a|² added, since later rows may cancel interference."""


@part
def beam(
    table: ComplexArray, form: int, dark: int, plan: Plan, order: IntArray, slots: IntArray, meter: IntArray
) -> float:
    """Choose `slots`, waveguide by waveguide in `order`. Returns their score, or −1 if the budget ends first."""
    count, length, users = table.shape
    room = plan.pinned + 1 + plan.width * (count - plan.pinned - 1)
    columns, path = users + 1 + (form == FREE), empty((count,), np.int64)
    tree, sums = empty((room, 4), np.uint32), empty((room, 2), np.float64)
    factors, tiles = empty((room, columns), np.complex128), empty((count, columns, 2, LANES), np.float64)
    kept, ranks = empty((plan.width,), np.int64), empty((plan.width,), np.float64)
    tree[0, _DEPTH], sums[0, _TOTAL], sums[0, _STRENGTH] = 0, 0.0, 0.0
    meter[SPENT] += BEAM_WORK
    first, end = ROOT, ROOT + 1  # the survivors are these nodes, in the order of their paths
    for depth in range(count):
        m, last = order[depth], depth == count - 1
        size, kept[0] = 1, first * length + slots[m]  # a child is known by parent·L + slot
        if depth >= plan.pinned:
            size, hope = (1, 0.0) if last else (min(plan.width, (end - first) * length), plan.hope)
            steps = _plan_walk(tree, first, end, path)
            for i in range(size):
                ranks[i], kept[i] = 0.0, _NONE
            for slot in range(0, min(plan.shortlist, length), LANES):
                split_tile(table, form, m, slot, dark, tiles, ROOT)
                if depth == plan.pinned and slot <= plan.barred < slot + LANES:
                    tiles[0, columns - 2, 0, plan.barred - slot] = np.nan
                if not _walk(
                    tree, steps, first, sums, factors, tiles, form, hope, slot, length, ranks, kept[:size], meter
                ):
                    return -1.0
            if last:
                break
            size = _sort_by_path(ranks, kept[:size], meter)
        for node in range(end, end + size):
            tree[node, _PARENT], tree[node, _SLOT] = divmod(kept[node - end], length)
            tree[node, _DEPTH] = depth + 1
            _grow(table, m, form, tree, node, path, sums, factors)
            if not spend(meter, survivor_work(users, depth)):
                return -1.0
        if not size:
            return -1.0
        first, end = end, end + size
    if kept[0] == _NONE:
        return -1.0
    node, slots[order[count - 1]] = divmod(kept[0], length)
    for depth in range(count - 2, -1, -1):
        node, slots[order[depth]] = tree[node, _PARENT], tree[node, _SLOT]
    return float(ranks[0])


@subroutine
def _plan_walk(tree: NDArray[np.uint32], first: int, end: int, path: IntArray) -> int:
    """List the survivors and their ancestors in the _WALK column, depth first, and return how many there are."""
    last = tree[first, _DEPTH]
    for depth in range(last + 1):
        path[depth] = 0
    tree[0, _WALK], steps = 0, 1
    for survivor in range(first, end):
        node, shared = survivor, last
        while path[shared] != node:
            path[shared], node, shared = node, tree[node, _PARENT], shared - 1
        for depth in range(shared + 1, last + 1):
            tree[steps, _WALK], steps = path[depth], steps + 1
    return steps


@subroutine
def _walk(
    tree: NDArray[np.uint32],
    steps: int,
    first: int,
    sums: FloatArray,
    factors: ComplexArray,
    tiles: FloatArray,
    form: int,
    hope: float,
    slot: int,
    length: int,
    ranks: FloatArray,
    kept: IntArray,
    meter: IntArray,
) -> bool:
    """Offer the heap every survivor's children among the slots of tile 0. Tile n is for a node at depth n."""
    users, size = tiles.shape[1] - 1 - (form == FREE), len(kept)
    bonus, work = abs2(load(tiles, (0, tiles.shape[1] - 2))) * hope, step_work(users, True)
    for step in range(steps):
        node = tree[step, _WALK]
        tile = ROOT + tree[node, _DEPTH]
        if node:
            advance(form, tiles, ROOT, tile - 1, tile, factors, node)
        work += step_work(users, form != QUICK)
        if node >= first:
            rank = sums[node, _TOTAL] + hope * sums[node, _STRENGTH]
            bits = gains_above(tiles, tile, total_of(ranks[0], users, form) * TIE - rank - bonus)
            while bits:
                lane, bits = first_lane(bits), bits & (bits - 1)
                e, d = unexplained(tiles, tile, lane)
                child_rank = score_of(rank + abs2(e) / d + hope * abs2(unexplained(tiles, ROOT, lane)[0]), users, form)
                if beats(child_rank, node * length + slot + lane, ranks[0], kept[0]):
                    sink(ranks, kept, size, ROOT, child_rank, node * length + slot + lane)
                    work += offer_work(size)
            if not spend(meter, work):
                return False
            work = 0
    return True


@subroutine
def _sort_by_path(ranks: FloatArray, kept: IntArray, meter: IntArray) -> int:
    """Sort the children that were kept by parent and then by slot, and return how many there are."""
    found = ROOT
    for i in range(len(kept)):
        if kept[i] != _NONE:
            ranks[found], kept[found], found = 0.0, kept[i], found + 1
    return found if sort(ranks, kept, found, meter) else 0


@subroutine
def _grow(
    table: ComplexArray,
    m: int,
    form: int,
    tree: NDArray[np.uint32],
    node: int,
    path: IntArray,
    sums: FloatArray,
    factors: ComplexArray,
) -> None:
    """Make a survivor's factor and sums. The root has no factor, so its place holds the row as it was at first."""
    entries, last, ancestor = factors.shape[1] - 2, tree[node, _DEPTH], node
    for depth in range(last - 1, 0, -1):
        ancestor = tree[ancestor, _PARENT]
        path[depth] = ancestor
    e = split_row(table, form, m, tree[node, _SLOT], factors, node)
    sums[node, _STRENGTH] = sums[tree[node, _PARENT], _STRENGTH] + abs2(e)
    d, source = 1.0, node if form == CAREFUL else 0
    for k in range(entries):
        factors[0, k] = factors[node, k]
    for depth in range(1, last):
        ancestor, overlap = path[depth], 0j
        for k in range(entries):
            overlap += factors[source, k].conjugate() * factors[ancestor, k]
        e += overlap * factors[ancestor, entries]
        overlap = scaled(overlap, factors[ancestor, entries + 1].imag).conjugate()
        for k in range(entries):
            factors[node, k] -= overlap * factors[ancestor, k]
    energy = 0.0
    for k in range(entries):
        d, energy = d + (factors[source, k].conjugate() * factors[node, k]).real, energy + abs2(factors[node, k])
    if form == FREE:
        e = complex(math.sqrt(energy), 0.0)
    sums[node, _TOTAL] = sums[tree[node, _PARENT], _TOTAL] + weigh(factors, node, e, d, form)
