"""What searches cost, in units of work: about a nanosecond each on the reference core.

Kernels count the same steps as they go, so a budget of work gives the same answer on any machine.
"""

import math
from functools import lru_cache

from numba.extending import register_jitable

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
ENTRY_WORK, LEAF_WORK, PIVOT_WORK = 3, 2, 40
"""In Gram space: one tile eliminated, one tile of leaves tested, and what an elimination costs apart from tiles."""
_STEERED_TRIALS = 10_000


@register_jitable  # type: ignore[untyped-decorator]
def step_work(users: int, careful: bool) -> int:
    """One factor applied to one tile: by `project` if careful, else by `subtract`."""
    return 6 + 8 * users if careful else 5 + 4 * users


@register_jitable  # type: ignore[untyped-decorator]
def offer_work(size: int) -> int:
    """One entry put in a heap of this size."""
    return 20 + min(size, 64) // 2 + min(size, 1024) // 32


@register_jitable  # type: ignore[untyped-decorator]
def survivor_work(users: int, depth: int) -> int:
    return 25 + (depth + 1) * (5 + 2 * users)


@register_jitable  # type: ignore[untyped-decorator]
def node_work(users: int) -> int:
    """One node of the exact search, apart from its tiles."""
    return 16 + users


@register_jitable  # type: ignore[untyped-decorator]
def cas_work(count: int, length: int, users: int) -> int:
    return count * ((length + LANES - 1) // LANES) * (25 + 13 * users)


@register_jitable  # type: ignore[untyped-decorator]
def mse_work(count: int, users: int) -> int:
    """The direct solve that ends every search."""
    return 100 + count * count * (20 + users + count // 2) // 2


@register_jitable  # type: ignore[untyped-decorator]
def level_work(count: int, length: int, users: int) -> int:
    return LEVEL_PASSES * count * length * (4 + users)


@register_jitable  # type: ignore[untyped-decorator]
def fit_work(count: int, users: int) -> int:
    """Placing and judging LANES steered trials."""
    return 400 + users * (60 + (STEERED_SWEEPS + 1) * (14 + 3 * count))


@register_jitable  # type: ignore[untyped-decorator]
def weights_work(count: int, users: int) -> int:
    """What follows every steered search: the last fit of its weights, and Python's part."""
    return 6 * CALL_WORK + ROUNDS * SWEEPS * users * (14 + 3 * count) + 2 * mse_work(count, users)


@lru_cache(maxsize=1024)
def cost(method: str, shape: tuple[int, ...], beam_width: int = 8, transmitters: str = "locked") -> int:
    """The work to expect of "cas", "greedy" or "beam" on a table of shape (M, L, K), or of "exact" at worst.

    Steered, "exact" and "anytime" prove nothing, and this is the work that they do when given no budget.
    """
    count, length, users = shape
    if transmitters == "steered":
        return _steered_work(method, count, length, users, beam_width)
    work = CALL_WORK + cas_work(count, length, users) + mse_work(count, users)
    if method == "cas":
        return int(work)
    if method in ("greedy", "beam"):
        return int(work + _beam_work(count, length, users, 1 if method == "greedy" else beam_width))
    tiles = math.ceil(length / LANES)
    proof = sum(
        length**depth * (node_work(users) + (count - depth) * tiles * step_work(users, depth < count - 1))
        for depth in range(1, count)
    )
    ranking = count * length * (4 + 2 * users + 2 * offer_work(length))
    return int(work + 2 * _beam_work(count, length, users, 8) + ranking + proof * 9 // 8)


def _steered_work(method: str, count: int, length: int, users: int, width: int) -> int:
    trials = 0 if method == "cas" else _STEERED_TRIALS
    if method in ("greedy", "beam"):
        trials = 1 + sum(
            math.ceil(min(width if method == "beam" else 1, length**m) * length / LANES) for m in range(count)
        )
    return int(weights_work(count, users) + level_work(count, length, users) + trials * fit_work(count, users))


def _beam_work(count: int, length: int, users: int, width: int) -> float:
    tiles, parents, work = math.ceil(length / LANES), 1, float(BEAM_WORK)
    for depth in range(count):
        size = min(width, parents * length) if depth < count - 1 else 1
        # Going back up the tree, the survivors' distinct ancestors thin out about as 1/generations.
        steps = sum(max(parents / (1 + back) ** 1.2, 1) for back in range(depth))
        work += tiles * (step_work(users, True) + (steps + 1) * step_work(users, False))
        work += size * (offer_work(size) * (2.5 + math.log(parents * length / size)) + survivor_work(users, depth))
        parents = size
    return work
