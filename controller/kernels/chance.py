"""Random numbers for kernels, the same in every call. numba's own generator has state that outlives one."""

from typing import cast

import numpy as np

from pinchloop.controller.kernels.jit import inline

SEED = cast(int, np.int64(1))


@inline
def random(seed: int) -> tuple[int, float]:
    """The next seed of Lehmer's generator, and a number in (0, 1)."""
    seed = seed * 48271 % (2**31 - 1)
    return seed, seed / (2**31 - 1)
