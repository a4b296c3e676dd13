"""The true channel of an emulated lab, which may disagree with its rig file as [emulator] says."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pinchloop.controller.config.rig import Rig
from pinchloop.controller.inputs.errors import InputError
from pinchloop.controller.kernels.arrays import ComplexArray, FloatArray
from pinchloop.controller.radio.channel import NEAREST_M, amplitudes, fixed_array_rows, pinch_rows
from pinchloop.sim.world.walkers import floor_m

_BATCH_ENTRIES = 2**18


class Radio:
    """Gains are g·√P/σ. A pinch's x is the one that its board reports, before any slot error; NaN is dark."""

    def __init__(self, rig: Rig) -> None:
        lab, geometry = rig.emulator, rig.geometry
        self.amplitude = float(amplitudes(rig, rig.radio.user_power_dbm))
        """√P/σ"""
        self._geometry = replace(geometry, effective_index=float(lab.effective_index or geometry.effective_index))
        slot_rng, block_rng, scatter_rng = np.random.default_rng([lab.seed, 1]).spawn(3)
        self._slot_error_m = slot_rng.normal(0, lab.slot_error_m, geometry.slot_x_m.shape) if lab.slot_error_m else None

        # One stretch of each waveguide is in shadow. It reaches past the ends, so that a share of 1 covers them.
        first_m, length_m = geometry.slot_x_m[:, 0] - NEAREST_M, np.ptp(geometry.slot_x_m, axis=1) + 2 * NEAREST_M
        shadow_m = first_m + block_rng.random(len(first_m)) * (1 - lab.blocked_share) * length_m
        self._shadow_m = (shadow_m, shadow_m + lab.blocked_share * length_m) if lab.blocked_share else None

        low, high = floor_m(rig)
        self._scatterers_m = scatter_rng.uniform([*low, 0], [*high, geometry.height_m], (lab.scattered_paths, 3))
        strength = 10 ** (lab.scattered_db / 20) / math.sqrt(max(lab.scattered_paths, 1))
        self._reflection = strength * np.exp(2j * np.pi * scatter_rng.random(lab.scattered_paths))

    def true_x_m(self, x_m: FloatArray) -> FloatArray:
        """Where pinches really are. Between two slots, the error is between theirs.

        x_m: [N, M] -> [N, M]
        """
        if self._slot_error_m is None:
            return x_m
        each = zip(x_m.T, self._geometry.slot_x_m, self._slot_error_m, strict=True)
        return np.column_stack([x + np.interp(x, slots, error) for x, slots, error in each])

    def rows(self, x_m: FloatArray, users_m: FloatArray) -> ComplexArray:
        """x_m: [N, M]; users_m: [N, K, 3] -> [N, M, K]"""
        true_m = self.true_x_m(x_m)

        def direct(sources_m: FloatArray) -> ComplexArray:
            return pinch_rows(self._geometry, true_m, sources_m, np.full(sources_m.shape[1], self.amplitude))

        rows = direct(users_m)
        if self._shadow_m is not None:
            rows[(self._shadow_m[0] <= x_m) & (x_m <= self._shadow_m[1])] = 0
        return self._with_echoes(rows, direct, true_m, self._geometry.y_m, users_m)

    def table(self, users_m: FloatArray) -> ComplexArray:
        """users_m: [K, 3] -> [M, L, K], zero at disabled slots"""
        x_m = np.where(self._geometry.enabled, self._geometry.slot_x_m, np.nan).T
        return self.rows(x_m, np.broadcast_to(users_m, (len(x_m), *users_m.shape))).transpose(1, 0, 2).copy()

    def fixed_array_rows(self, users_m: FloatArray) -> ComplexArray:
        """The baseline array in the same room. It hears the scatterers, and stands in no shadow.

        users_m: [N, K, 3] -> [N, M, K]
        """
        geometry = self._geometry

        def direct(sources_m: FloatArray) -> ComplexArray:
            return fixed_array_rows(geometry, sources_m, np.full(sources_m.shape[1], self.amplitude))

        x_m, y_m = ((values.min() + values.max()) / 2 for values in (geometry.slot_x_m, geometry.y_m))
        return self._with_echoes(direct(users_m), direct, np.array([[x_m]]), np.array([y_m]), users_m)

    def _with_echoes(
        self,
        rows: ComplexArray,
        direct: Callable[[FloatArray], ComplexArray],
        x_m: FloatArray,
        y_m: FloatArray,
        users_m: FloatArray,
    ) -> ComplexArray:
        """Add each path by way of a scatterer: the direct path from the scatterer, made longer by the first leg."""
        if not len(self._scatterers_m):
            return rows
        onward = direct(np.broadcast_to(self._scatterers_m, (len(rows), *self._scatterers_m.shape))) * self._reflection
        batch = max(_BATCH_ENTRIES // rows.size, 1)
        for paths in (slice(first, first + batch) for first in range(0, len(self._scatterers_m), batch)):
            x, y, z = self._scatterers_m[paths].T
            aside_m2 = (y_m[:, None] - y) ** 2 + (self._geometry.height_m - z) ** 2
            second_m = np.sqrt((np.where(np.isnan(x_m), 0, x_m)[:, :, None] - x) ** 2 + aside_m2)  # [N, M, P]
            first_m = np.sqrt(((users_m[:, :, None] - self._scatterers_m[paths]) ** 2).sum(axis=3))  # [N, K, P]
            delay = np.exp(first_m * (-2j * np.pi / self._geometry.wavelength_m))
            echoes = (onward[:, :, paths] * second_m)[:, :, None] * delay[:, None]
            rows += (echoes / (first_m[:, None] + second_m[:, :, None])).sum(axis=3)
        return rows


def fixed_array_rig(rig: Rig) -> Rig:
    """The baseline array as a rig of its own, one slot to a waveguide, so that a replay can give it the same feedback.

    Scatterers are placed under a rig's slots, so this rig would stand in another room. It is refused if there are any.
    """
    if rig.emulator.scattered_paths:
        raise InputError("The fixed array cannot be replayed among the same scatterers. Set scattered_paths = 0.")
    geometry, count = rig.geometry, len(rig.geometry.y_m)
    x_m, y_m = (float(values.min() + values.max()) / 2 for values in (geometry.slot_x_m, geometry.y_m))
    ys = y_m + (np.arange(count) - (count - 1) / 2) * geometry.wavelength_m / 2
    array = {"y_m": ys.tolist(), "slot_x_m": [x_m], "feed_x_m": x_m, "height_m": geometry.height_m}
    sections = rig.model_dump(exclude_unset=True, exclude={"boards", "actuators"}) | {"waveguides": array}
    return Rig(**sections).replace(control={"policy": "parked"}, emulator={"slot_error_m": 0, "blocked_share": 0})
