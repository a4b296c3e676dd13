"""Which slot a pinch is in, or nearest to."""

import numpy as np

from pinchloop.controller.config.geometry import Geometry
from pinchloop.controller.kernels.arrays import FloatArray, IntArray

_SEATED_M = 0.001  # a pinch this near a slot is in it


def nearest_slots(geometry: Geometry, x_m: FloatArray) -> IntArray:
    """x_m: [..., M] -> [..., M]. A dark pinch gets slot 0."""
    slots: IntArray = np.abs(geometry.slot_x_m - x_m[..., None]).argmin(axis=-1)
    return slots


def seats(geometry: Geometry, pinch_x_m: tuple[float, ...]) -> tuple[FloatArray, list[int | None]]:
    """The pinches' x as an array, and the slot that each is in, if any."""
    x_m = np.array(pinch_x_m, dtype=float)
    nearest = enumerate(nearest_slots(geometry, x_m).tolist())
    return x_m, [slot if abs(geometry.slot_x_m[m, slot] - x_m[m]) <= _SEATED_M else None for m, slot in nearest]


def parked_x_m(geometry: Geometry) -> FloatArray:
    return np.array([xs[slot] for xs, slot in zip(geometry.slot_x_m, geometry.parked_slots(), strict=True)])
