"""The proof by rows: branch and bound on the rank-one recursion, depth first, in memory of the order M²LK.

It serves every objective, SNR and size. `gram` is far quicker where it applies.
"""

import math

import numpy as np

from pinchloop.controller.kernels.arrays import IntArray
from pinchloop.controller.kernels.jit import part
from pinchloop.controller.kernels.lanes import LANES
from pinchloop.controller.kernels.memory import empty
from pinchloop.controller.search.bound import Ranking, bounds_gains, offer, slack
from pinchloop.controller.search.meter import SPENT, spend
from pinchloop.controller.search.problem import Problem, least_total
from pinchloop.controller.search.ranking import ROOT
from pinchloop.controller.search.rows import CAREFUL, FREE, QUICK, advance, gains_above, split_tile, unexplained, weigh
from pinchloop.controller.search.work import node_work, step_work


@part
def prove_by_rows(problem: Problem, ranking: Ranking, best: float, slots: IntArray, meter: IntArray) -> bool:
    """Turn `slots`, whose score is `best`, into the optimum. False if the budget ends first. Needs M ≥ 2."""
    (count, length, users), strengths, path = problem.table.shape, ranking.strengths, ranking.path
    row = (length + LANES - 1) // LANES  # tile (depth·M + m)·row + t has waveguide m's slots as that depth leaves them
    leaves, entries = (count - 1) * count * row, users - (problem.form != FREE)
    tiles, factor = empty((leaves + 1, entries + 2, 2, LANES), np.float64), empty((1, entries + 2), np.complex128)
    totals, shortfalls = empty((count,), np.float64), empty((count,), np.float64)
    for m in range(count):
        for t in range(row):
            split_tile(ranking.rows, problem.form, m, t * LANES, problem.dark, tiles, m * row + t)
            if not spend(meter, step_work(users, True)):
                return False
    least, spare = least_total(problem, best), slack(problem, strengths, best)
    depth, path[0], totals[0], shortfalls[0] = 0, -1, 0.0, 0.0
    while depth >= 0:
        path[depth] += 1
        rank, last = path[depth], depth == count - 2
        shortfall = shortfalls[depth] + strengths[depth, 0] - strengths[depth, rank] if rank < length else math.inf
        if shortfall > spare:
            depth -= 1
            continue
        tile, lane = (depth * count + depth) * row + rank // LANES, rank % LANES
        for k in range(entries):
            factor[0, k] = complex(tiles[tile, k, 0, lane], -tiles[tile, k, 1, lane])
        form = CAREFUL if problem.form == QUICK and not last else problem.form  # later factors need the whole tile
        e, d = unexplained(tiles, tile, lane)
        gain = weigh(factor, ROOT, e, d, form)
        if bounds_gains(problem):
            shortfall += strengths[depth, rank] - gain
        meter[SPENT] += node_work(users)
        for m in range(depth + 1, count):
            for t in range(row):
                if shortfall + strengths[m, 0] - strengths[m, t * LANES] > spare:
                    break
                source = (depth * count + m) * row + t
                to = leaves if last else source + count * row
                advance(form, tiles, m * row + t if form == FREE else source, source, to, factor, ROOT)
                lanes = gains_above(tiles, to, least - totals[depth] - gain) if last else 0
                if lanes:
                    best = offer(problem, ranking, t, lanes, best, slots, meter)
                    least, spare = least_total(problem, best), slack(problem, strengths, best)
                if not spend(meter, step_work(users, form != QUICK)):
                    return False
        if not last:
            depth += 1
            path[depth], totals[depth], shortfalls[depth] = -1, totals[depth - 1] + gain, shortfall
    return True
