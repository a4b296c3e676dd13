"""What searches cost, in units of work: about a nanosecond each on the reference core.

Kernels count the same steps as they go, so a budget of work gives the same answer on any machine.
"""

import math
from functools import lru_cache
from typing import Any

from pinchloop.controller.kernels.jit import formula
from pinchloop.controller.kernels.lanes import LANES
from pinchloop.controller.radio.weights import ROUNDS, SWEEPS

CAS, CLIMB = 0, -1
"""In place of a beam's width."""
LEVEL_PASSES, STEERED_SWEEPS = 2, 4
"""Steered searches pass so often over the levels, and sweep so often over the users for each trial."""
CALL_WORK = 2500
"""Python's part of a call."""
BEAM_WORK = 300
"""Setting up one beam."""
ENTRY_WORK, LEAF_WORK, PIVOT_WORK = 4, 2, 50
"""In Gram space: one tile eliminated, one tile of leaves tested, and what an elimination costs apart from tiles."""
_MAX_ROWS_BYTES, _MAX_GRAM_BYTES = 2**30, 2**26
_OFFERS = 100
"""About so many activations pass a proof's screen, at most."""
_STEERED_TRIALS = 10_000


@formula
def step_work(users: int, careful: bool) -> int:
    """One factor applied to one tile: to all its columns if careful, else to e and d alone."""
    return 6 + 8 * users if careful else 5 + 4 * users


@formula
def offer_work(size: int) -> int:
    """One entry put in a heap of this size."""
    return 20 + min(size, 64) // 2 + min(size, 1024) // 32


@formula
def survivor_work(users: int, depth: int) -> int:
    return 25 + (depth + 1) * (5 + 2 * users)


@formula
def node_work(users: int) -> int:
    """One node of the exact search, apart from its tiles."""
    return 16 + users


@formula
def cas_work(count: int, length: int, users: int) -> int:
    return count * ((length + LANES - 1) // LANES) * (25 + 13 * users)


@formula
def mse_work(count: int, users: int) -> int:
    """The direct solve that ends every search."""
    return 100 + count * count * (20 + users + count // 2) // 2


@formula
def level_work(count: int, length: int, users: int) -> int:
    return LEVEL_PASSES * count * length * (4 + users)


@formula
def fit_work(count: int, users: int) -> int:
    """Placing and judging LANES steered trials."""
    return 550 + users * (90 + (STEERED_SWEEPS + 1) * (18 + 4 * count))


@formula
def weights_work(count: int, users: int) -> int:
    """What follows every steered search: the last fit of its weights, and Python's part."""
    return 6 * CALL_WORK + ROUNDS * SWEEPS * users * (14 + 3 * count) + 2 * mse_work(count, users)


@formula
def rows_work(length: int, users: int, quick: bool, paths: Any) -> float:
    """What the proof by rows needs at most, if the bound lets so many `paths` [M + 1] of each length through."""
    count, work = len(paths) - 1, 0.0
    if count * count * (length + LANES) * (users + 2) * 16 > _MAX_ROWS_BYTES:
        return math.inf
    for m in range(count):
        tiles = (paths[m] / 2 + paths[m + 1] / LANES) * (count - m)
        work += paths[m] * node_work(users) + tiles * step_work(users, m < count - 1 or not quick)
    return work


@formula
def gram_work(users: int, paths: Any, live: Any) -> float:
    """The same for the proof in Gram space, with so many `live` slots [M]. Infinite where it does not apply."""
    count, size, rows, work = len(live), 0, 2, 0.0
    for m in range(count):
        formed, later = (live[m] + LANES - 1) // LANES * rows, count - m
        size, rows = size + formed * (m + 2), rows + live[m]
        each = LEAF_WORK if later == 1 else ENTRY_WORK * later * (later + 1) / 2
        work += (formed + 2 * live[m]) * step_work(users, False) + (paths[m] / 2 + paths[m + 1] / LANES) * each
        work += paths[m] * 2 * PIVOT_WORK if later > 1 else 0
    return work if count > 2 and size * 16 * LANES <= _MAX_GRAM_BYTES else math.inf


@lru_cache(maxsize=1024)
def cost(method: str, shape: tuple[int, ...], beam_width: int = 8, transmitters: str = "locked") -> int:
    """The work to expect of "cas", "greedy" or "beam" on a table of shape (M, L, K), or of "exact" at worst.

    That holds up to an SNR of 110 dB, and while few activations tie.
    Steered, "exact" and "anytime" prove nothing, and this is the work that they do when given no budget.
    """
    count, length, users = shape
    if transmitters == "steered":
        return _steered_work(method, count, length, users, beam_width)
    work, free = CALL_WORK + cas_work(count, length, users) + mse_work(count, users), transmitters == "free"
    if method == "cas":
        return int(work)
    if method in ("greedy", "beam"):
        return int(work + _beam_work(count, length, users, 1 if method == "greedy" else beam_width, free))
    paths = [float(length) ** m for m in range(count + 1)]
    proof = min(rows_work(length, users, False, paths), math.inf if free else gram_work(users, paths, [length] * count))
    ranking, judging = count * length * (4 + 2 * users + 2 * offer_work(length)), _OFFERS * mse_work(count, users)
    return int(work + 2 * _beam_work(count, length, users, 8, free) + ranking + judging + min(proof, 1e250) * 5 / 4)


def _steered_work(method: str, count: int, length: int, users: int, width: int) -> int:
    trials = 0 if method == "cas" else _STEERED_TRIALS
    if method in ("greedy", "beam"):
        trials = 1 + sum(
            math.ceil(min(width if method == "beam" else 1, length**m) * length / LANES) for m in range(count)
        )
    return int(weights_work(count, users) + level_work(count, length, users) + trials * fit_work(count, users))


def _beam_work(count: int, length: int, users: int, width: int, free: bool) -> float:
    tiles, parents, work = math.ceil(length / LANES), 1, float(BEAM_WORK)
    for depth in range(count):
        size = min(width, parents * length) if depth < count - 1 else 1
        # Going back up the tree, the survivors' distinct ancestors thin out about as 1/generations.
        steps = sum(max(parents / (1 + back) ** 1.2, 1) for back in range(depth))
        work += tiles * (step_work(users, True) + (steps + 1) * step_work(users, free))
        work += size * (offer_work(size) * (2.5 + math.log(parents * length / size)) + survivor_work(users, depth))
        parents = size
    return work
