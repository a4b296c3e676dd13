"""What searches cost, in units of work: about a nanosecond each on the reference core.

Kernels count the same steps as they go, so a budget of work gives the same answer on any machine.
"""

import math
from functools import lru_cache

from numba.extending import register_jitable

from pinchloop.controller.kernels.lanes import LANES

CALL_WORK = 2500
"""Python's part of a call."""
BEAM_WORK = 300
"""Setting up one beam."""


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


@lru_cache(maxsize=1024)
def cost(method: str, shape: tuple[int, ...], beam_width: int = 8) -> int:
    """The work to expect of "cas", "greedy" or "beam" on a table of shape (M, L, K), or of "exact" at worst."""
    count, length, users = shape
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
