"""A rig as the channel model sees it: plain arrays, the same for even and surveyed rigs."""

from dataclasses import dataclass

from pinchloop.controller.kernels.arrays import BoolArray, FloatArray

SPEED_OF_LIGHT_M_S = 299_792_458.0


@dataclass(frozen=True, eq=False)
class Geometry:
    slot_x_m: FloatArray
    """[M, L]. A waveguide with fewer than L slots repeats its last one, disabled."""
    enabled: BoolArray
    """[M, L]"""
    y_m: FloatArray
    """[M]"""
    feed_x_m: FloatArray
    """[M]"""
    height_m: float
    wavelength_m: float
    effective_index: float
    loss_db_per_m: float

    def parked_slots(self) -> list[int]:
        """Slot ⌊(m + ½)·L/M⌋ on waveguide m, or the nearest enabled one."""
        count, slots = self.enabled.shape
        return [self.nearest_enabled(m, (2 * m + 1) * slots // (2 * count)) for m in range(count)]

    def nearest_enabled(self, waveguide: int, slot: int) -> int:
        enabled = self.enabled[waveguide].nonzero()[0]
        return int(enabled[abs(enabled - slot).argmin()])
