"""Whether CSI can be what this rig received. The faults are the ends of sentences that begin "CSI"."""

import math
from collections import deque

import numpy as np

from pinchloop.controller.config.rig import Rig
from pinchloop.controller.messages.forms import Csi
from pinchloop.controller.messages.state import Slots

_MARGIN = 30  # in amplitude: more than antennas and reflections explain
_SAMPLE = 256
_RECENT_S = 0.3
_RAW = "Add noise_var to each message, the noise's variance in the gains' units squared, or send g, before √P/σ."


class Levels:
    """The sizes that a gain g can have here, with the noise of its measurement."""

    def __init__(self, rig: Rig) -> None:
        geometry, radio = rig.geometry, rig.radio
        at_1_m, noise = geometry.wavelength_m / (4 * math.pi), 10 ** ((radio.noise_dbm - radio.user_power_dbm) / 20)
        furthest_m = math.hypot(np.ptp(geometry.slot_x_m), np.ptp(geometry.y_m), geometry.height_m)
        loss_db = geometry.loss_db_per_m * np.abs(geometry.slot_x_m - geometry.feed_x_m[:, None]).max()
        self._strongest = at_1_m / geometry.height_m
        self._weakest = float(at_1_m / furthest_m * 10 ** (-loss_db / 20))
        self._most = _MARGIN * self._strongest + 3 * noise
        self._least = min(self._weakest / _MARGIN, noise / 100)  # a blocked user leaves only noise

    def fault(self, update: Csi) -> str | None:
        gains = update.gain
        if update.slots is not None and None in update.slots:
            gains = gains[[slot is not None for slot in update.slots]]
        sizes = np.abs(gains.ravel()[:: gains.size // _SAMPLE + 1])
        sizes.sort()
        if not len(sizes):
            return None
        if sizes[-1] == 0 and not gains.any():
            return "holds nothing but zeros. Check the receiver, and that its sender does not round gains off."
        typical = sizes[len(sizes) // 2]
        if update.noise_var is not None or (typical <= self._most and not 0 < sizes[-1] < self._least):
            return None
        return (
            f"has gains of about {typical:.0e}, but this rig could receive only {self._weakest:.0e} to "
            f"{self._strongest:.0e}, so they seem to be in the receiver's own units. {_RAW}"
        )


class SlotHistory:
    """Where the pinches are and lately were. CSI that is merely late names a slot that one has just left."""

    def __init__(self) -> None:
        self.actual: Slots = []
        self._left: deque[tuple[float, Slots]] = deque(maxlen=128)

    def move(self, actual: Slots, now_s: float) -> None:
        self._left.append((now_s, self.actual))
        self.actual = list(actual)

    def counts_from_one(self, slots: Slots, actual: Slots, arrived_s: float) -> bool | None:
        """Whether `slots` are one above `actual`; None if there is nothing to compare."""
        pairs = [
            (m, slot, at) for m, (slot, at) in enumerate(zip(slots, actual, strict=True)) if None not in (slot, at)
        ]
        above = [(m, slot) for m, slot, at in pairs if slot == (at or 0) + 1]
        if 2 * len(above) > len(pairs):
            recent = [before for left_s, before in self._left if before and left_s > arrived_s - _RECENT_S]
            return any(all(before[m] != slot for before in recent) for m, slot in above) or None
        return False if any(slot == at for _, slot, at in pairs) else None


COUNTS_FROM_ONE = (
    "names slots one above those that the boards confirm in `actual`, so its sender seems to count from 1. "
    "Slots count from 0: subtract 1."
)
