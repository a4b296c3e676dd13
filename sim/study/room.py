"""Random deployments of users, on a rig whose power, length, slots or users are varied."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from pinchloop.controller.config.geometry import Geometry
from pinchloop.controller.config.rig import Rig
from pinchloop.controller.kernels.arrays import FloatArray
from pinchloop.controller.radio.channel import amplitudes


@dataclass(frozen=True)
class Setting:
    power_dbm: float
    length_m: float
    slots: int | None
    """Evenly spread; or None for the rig's own."""
    beam_width: int
    users: int
    transmitters: str


class Room:
    """The floor under a rig. Every setting with as many users has the same deployments, stretched with the room."""

    def __init__(self, rig: Rig, users: int, deployments: int, seed: int) -> None:
        geometry, guides = rig.geometry, rig.waveguides
        self.rig, self.users, self.deployments = rig, users, deployments
        self._x_m, self.length_m = _extent(geometry.slot_x_m, guides.length_m)
        if guides.slot_x_m is None:  # even where its only slot is at x = 0
            self._x_m = 0.0
        self._y_m, self._span_m = _extent(geometry.y_m, guides.span_m)
        self._shares = cache(lambda count: np.random.default_rng(seed).random((deployments, count, 2)))
        radio = rig.radio
        self.own = Setting(radio.user_power_dbm, self.length_m, None, rig.control.beam_width, users, radio.transmitters)

    def geometry(self, setting: Setting) -> Geometry:
        own, stretch = self.rig.geometry, setting.length_m / self.length_m
        slot_x_m, enabled = own.slot_x_m, own.enabled
        if setting.slots is not None:
            first, last = slot_x_m[:, 0], slot_x_m[:, -1]
            if slot_x_m.shape[1] == 1:
                first, last = np.full_like(first, self._x_m), np.full_like(first, self._x_m + self.length_m)
            slot_x_m = np.linspace(first, last, setting.slots, axis=1)
            enabled = np.ones(slot_x_m.shape, bool)
        slot_x_m, feed_x_m = (self._x_m + (x_m - self._x_m) * stretch for x_m in (slot_x_m, own.feed_x_m))
        return replace(own, slot_x_m=slot_x_m, feed_x_m=feed_x_m, enabled=enabled)

    def positions(self, setting: Setting, which: slice) -> FloatArray:
        """[N, K, 3], on the floor."""
        floor = [self._x_m, self._y_m] + self._shares(setting.users)[which] * [setting.length_m, self._span_m]
        return np.pad(floor, [(0, 0), (0, 0), (0, 1)])

    def amplitudes(self, setting: Setting) -> FloatArray:
        return amplitudes(self.rig, np.full(setting.users, setting.power_dbm))


def _extent(coordinates_m: FloatArray, otherwise_m: float) -> tuple[float, float]:
    """Where the floor starts along one axis, and its size. A rig with no extent there hangs over its middle."""
    low_m, size_m = float(coordinates_m.min()), float(np.ptp(coordinates_m))
    return (low_m, size_m) if size_m else (low_m - otherwise_m / 2, otherwise_m)
