"""Beam search, over a tree of rank-one factors.

A child needs only its gain, so factors are made for survivors alone. Survivors share ancestors: one walk of the tree
applies each living factor once to a tile of slots, while that tile is in the first-level cache.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pinchloop.controller.kernels.arrays import ComplexArray, FloatArray, IntArray
from pinchloop.controller.kernels.jit import part, subroutine
from pinchloop.controller.kernels.lanes import LANES, abs2, first_lane, load
from pinchloop.controller.search.meter import SPENT, spend
from pinchloop.controller.search.ranking import ROOT, TIE, beats, sink, sort
from pinchloop.controller.search.rows import (
    gains_above,
    project,
    scaled,
    split_row,
    split_tile,
    subtract,
    unexplained,
    weigh,
)
from pinchloop.controller.search.work import BEAM_WORK, offer_work, step_work, survivor_work

_PARENT, _SLOT, _DEPTH, _WALK = range(4)
_SCORE, _STRENGTH = range(2)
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
    table: ComplexArray, careful: bool, dark: int, plan: Plan, order: IntArray, slots: IntArray, meter: IntArray
) -> float:
    """Choose `slots`, waveguide by waveguide in `order`. Returns their score, or −1 if the budget ends first."""
    count, length, users = table.shape
    room = plan.pinned + 1 + plan.width * (count - plan.pinned - 1)
    tree, sums = np.empty((room, 4), np.uint32), np.empty((room, 2))
    factors, tiles = np.empty((room, users + 1), np.complex128), np.empty((count, users + 1, 2, LANES))
    path, kept, ranks = np.empty(count, np.int64), np.empty(plan.width, np.int64), np.empty(plan.width)
    tree[0, _DEPTH], sums[0, _SCORE], sums[0, _STRENGTH] = 0, 0.0, 0.0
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
                split_tile(table, m, slot, dark, tiles, ROOT)
                if depth == plan.pinned and slot <= plan.barred < slot + LANES:
                    tiles[0, users - 1, 0, plan.barred - slot] = np.nan
                if not _walk(
                    tree, steps, first, sums, factors, tiles, careful, hope, slot, length, ranks, kept[:size], meter
                ):
                    return -1.0
            if last:
                break
            size = _sort_by_path(ranks, kept[:size], meter)
        for node in range(end, end + size):
            tree[node, _PARENT], tree[node, _SLOT] = divmod(kept[node - end], length)
            tree[node, _DEPTH] = depth + 1
            _grow(table, m, careful, tree, node, path, sums, factors)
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
    careful: bool,
    hope: float,
    slot: int,
    length: int,
    ranks: FloatArray,
    kept: IntArray,
    meter: IntArray,
) -> bool:
    """Offer the heap every survivor's children among the slots of tile 0. Tile n is for a node at depth n."""
    users, size = tiles.shape[1] - 1, len(kept)
    bonus, work = abs2(load(tiles, (0, users - 1))) * hope, step_work(users, True)
    for step in range(steps):
        node = tree[step, _WALK]
        tile = ROOT + tree[node, _DEPTH]
        if node and careful:
            project(tiles, tile - 1, tile, factors, node)
        elif node:
            subtract(tiles, ROOT, tile - 1, tile, factors, node)
        work += step_work(users, careful)
        if node >= first:
            rank = sums[node, _SCORE] + hope * sums[node, _STRENGTH]
            bits = gains_above(tiles, tile, ranks[0] * TIE - rank - bonus)
            while bits:
                lane, bits = first_lane(bits), bits & (bits - 1)
                e, d = unexplained(tiles, tile, lane)
                child_rank = rank + abs2(e) / d + hope * abs2(unexplained(tiles, ROOT, lane)[0])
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
    careful: bool,
    tree: NDArray[np.uint32],
    node: int,
    path: IntArray,
    sums: FloatArray,
    factors: ComplexArray,
) -> None:
    """Make a survivor's factor and sums. The root has no factor, so its place holds the row as it was at first."""
    users, last, ancestor = table.shape[2], tree[node, _DEPTH], node
    for depth in range(last - 1, 0, -1):
        ancestor = tree[ancestor, _PARENT]
        path[depth] = ancestor
    e = split_row(table, m, tree[node, _SLOT], factors, node)
    sums[node, _STRENGTH] = sums[tree[node, _PARENT], _STRENGTH] + abs2(e)
    d, source = 1.0, node if careful else 0
    for k in range(users - 1):
        factors[0, k] = factors[node, k]
    for depth in range(1, last):
        ancestor, overlap = path[depth], 0j
        for k in range(users - 1):
            overlap += factors[source, k].conjugate() * factors[ancestor, k]
        e += overlap * factors[ancestor, users - 1]
        overlap = scaled(overlap, factors[ancestor, users].imag).conjugate()
        for k in range(users - 1):
            factors[node, k] -= overlap * factors[ancestor, k]
    for k in range(users - 1):
        d += (factors[source, k].conjugate() * factors[node, k]).real
    sums[node, _SCORE] = sums[tree[node, _PARENT], _SCORE] + weigh(factors, node, e, d, careful)
