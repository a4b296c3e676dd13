"""Scores in order, with ties to the lower index: a heap whose root is its worst entry."""

from typing import cast

import numpy as np

from pinchloop.controller.kernels.arrays import FloatArray, IntArray
from pinchloop.controller.kernels.jit import inline, subroutine
from pinchloop.controller.search.meter import spend
from pinchloop.controller.search.work import offer_work

ROOT = cast(int, np.int64(0))
"""The first place in a heap, a tree or a stack of tiles. For a literal 0, numba would compile the callee anew."""
NATURAL = 2**32 - 1
"""A mask that shows LLVM that an index is not negative, so that it drops the code for one that is."""
TIE = 1 - 1e-10
"""Scores within this ratio are equal. Rounding must not choose between slots that are equally good."""


@inline
def beats(score: float, index: int, other_score: float, other_index: int) -> bool:
    return (score * TIE > other_score) | ((score >= other_score * TIE) & (index < other_index))


@subroutine
def sink(scores: FloatArray, indices: IntArray, size: int, hole: int, score: float, index: int) -> None:
    """Put an entry in place of the one at `hole`, and let it sink to where it belongs."""
    hole &= NATURAL
    child = 2 * hole + 1
    while child < size:
        sibling = child + (child + 1 < size)
        child += beats(scores[child], indices[child], scores[sibling], indices[sibling])
        if not beats(score, index, scores[child], indices[child]):
            break
        scores[hole], indices[hole] = scores[child], indices[child]
        hole, child = child, 2 * child + 1 & NATURAL
    scores[hole], indices[hole] = score, index


@subroutine
def sort(scores: FloatArray, indices: IntArray, size: int, meter: IntArray) -> bool:
    """Heapsort, best first. Returns False if the budget ends first."""
    for step in range(size + size // 2 - 1, 0, -1):
        hole, end = max(step - size, 0), min(step, size)
        last = hole if step >= size else end
        score, index = scores[last], indices[last]
        scores[last], indices[last] = scores[hole], indices[hole]
        sink(scores, indices, end, hole, score, index)
        if not spend(meter, offer_work(size)):
            return False
    return True
