"""CAS straight from positions, on the modelled channel. It stores no table."""

import numpy as np

from pinchloop.controller.config.geometry import Geometry
from pinchloop.controller.kernels.arrays import BoolArray, FloatArray, IntArray
from pinchloop.controller.kernels.jit import kernel, plain
from pinchloop.controller.kernels.lanes import LANES, above, load, spread
from pinchloop.controller.kernels.memory import empty
from pinchloop.controller.radio.channel import entry, off_axis, polar, prepared
from pinchloop.controller.search.cas import leader


def modelled_cas(
    geometry: Geometry, users_xyz: FloatArray, amplitude: FloatArray, allowed: BoolArray, transmitters: str = "locked"
) -> list[int]:
    """The slots of "cas" on `slot_table`, with the rows that are not allowed set to zero. Unchecked. Not for steered.

    users_xyz: [K, 3]; amplitude: [K]; allowed: [M, L]
    """
    slots, guides, count, _ = prepared(geometry)
    chosen, users, free = np.empty(count, np.int64), plain(users_xyz, np.float64), transmitters == "free"
    _choose(slots, guides, users, plain(amplitude, np.float64), plain(allowed, np.bool_), free, chosen)
    return list(chosen.tolist())


@kernel
def _choose(
    slots: FloatArray,
    guides: FloatArray,
    users: FloatArray,
    amplitude: FloatArray,
    allowed: BoolArray,
    free: bool,
    chosen: IntArray,
) -> None:
    (count, length), noted = allowed.shape, empty((len(users), 2, LANES), np.float64)
    for m in range(count):
        y, z, per_m, best, chosen[m] = guides[m, 0], guides[m, 1], guides[m, 2], -1.0, 0
        for block in range(slots.shape[1]):
            xs, gains, phases = load(slots, (m, block, 0)), load(slots, (m, block, 1)), load(slots, (m, block, 2))
            real, imaginary, energy, usable = spread(0.0), spread(0.0), spread(0.0), 0
            for k in range(len(users)):
                polar(xs - users[k, 0], off_axis(users, k, y, z), gains * amplitude[k], phases, per_m, noted, k)
                energy += load(noted, (k, 0)) * load(noted, (k, 0))
            for k in range(len(users)):  # one part at a time fits the registers of AVX2
                real += entry(noted, k)[0]
            for k in range(len(users)):
                imaginary += entry(noted, k)[1]
            for lane in range(min(LANES, length - block * LANES)):
                usable |= allowed[m, block * LANES + lane] << lane
            gain = energy if free else real * real + imaginary * imaginary
            best, chosen[m] = leader(gain, usable & above(energy, 0.0), block * LANES, best, chosen[m])
