"""Whether reported positions can be where the users are, and if not, the likely cause."""

import math
from collections.abc import Sequence

import numpy as np

from pinchloop.controller.config.frame import METRES_PER
from pinchloop.controller.config.rig import Rig
from pinchloop.controller.config.tracking import Tracking
from pinchloop.controller.kernels.arrays import FloatArray
from pinchloop.controller.messages.forms import Position

_LOWEST_M, _TALLEST_M = -0.5, 2.5
_HUDDLE_M = 0.05
_UNIT_NAMES = {"m": "metres", "mm": "millimetres", "cm": "centimetres"}
_ALIGN = "fit the tracker's frame with `pinchloop align`"


class Placement:
    """Its faults are the ends of sentences that begin "Positions"."""

    def __init__(self, rig: Rig) -> None:
        geometry, self._tracking = rig.geometry, rig.tracking
        self._x_m = float(geometry.slot_x_m.min()), float(geometry.slot_x_m.max())
        self._y_m = float(geometry.y_m.min()), float(geometry.y_m.max())
        self._size_m = max(*map(abs, self._x_m + self._y_m), geometry.height_m)
        self._top_m = max(geometry.height_m, _TALLEST_M)

    def fault(self, fixes: Sequence[Position]) -> str | None:
        tracking, far, misplaced = self._tracking, 0, 0
        for fix in fixes:
            slack_m = 3 * (fix.get("sigma_m") or tracking.position_sigma_m)
            far += self._beyond_m(fix["x"], fix["y"]) > tracking.reach_m + slack_m
            misplaced += not _LOWEST_M - slack_m <= (fix.get("z") or 0) <= self._top_m + slack_m
        if 2 * far >= len(fixes):
            return self._why_far(_points(fixes))
        if 4 * misplaced >= len(fixes) and (fault := self._why_misplaced(_points(fixes), 2 * misplaced > len(fixes))):
            return fault
        if tracking.unit == "mm" and len(fixes) > 1 and 0 < self._furthest_m(fixes) < _HUDDLE_M:
            return 'all lie within 5 cm of the tracker\'s origin, so they seem to be metres. Set [tracking] unit = "m".'
        return None

    def _beyond_m(self, x_m: float, y_m: float) -> float:
        (left, right), (near, far) = self._x_m, self._y_m
        return math.hypot(max(left - x_m, x_m - right, 0), max(near - y_m, y_m - far, 0))

    def _furthest_m(self, fixes: Sequence[Position]) -> float:
        return max(math.dist((fix["x"], fix["y"], fix.get("z") or 0), self._tracking.offset_m) for fix in fixes)

    def _why_far(self, xyz_m: FloatArray) -> str:
        tracking = self._tracking
        distances_m = sorted(self._beyond_m(x, y) for x, y, _ in xyz_m.tolist())
        fault = f"lie about {distances_m[len(distances_m) // 2]:,.0f} m off the rig"
        from_origin_m = xyz_m - tracking.offset_m
        if np.abs(from_origin_m).max() > 8 * self._size_m:  # anything less is more likely an offset
            for unit in ("cm", "mm") if np.abs(from_origin_m).max() < self._size_m * 50 else ("mm", "cm"):
                scaled_m = from_origin_m * METRES_PER[unit] / METRES_PER[tracking.unit] + tracking.offset_m
                if all(self._beyond_m(x, y) <= tracking.reach_m for x, y, _ in scaled_m.tolist()):
                    other = "cm" if unit == "mm" else "mm"
                    return (
                        f"{fault}, so they seem to be {_UNIT_NAMES[unit]}. "
                        f'Set [tracking] unit = "{unit}" (or "{other}", if that is what the tracker sends).'
                    )
        if (cure := self._other_axis(xyz_m)) is not None and np.abs(xyz_m[:, 2]).max() > self._top_m:
            return f"{fault}, {cure}"
        return (
            f"{fault}, so the tracker's origin or axes seem not to be the rig's. "
            f"Set [tracking] offset_m and yaw_deg, or {_ALIGN}; if the users are that far away, raise reach_m."
        )

    def _why_misplaced(self, xyz_m: FloatArray, are_most: bool) -> str | None:
        """A few users at odd heights are no fault, unless another axis explains them all."""
        z_m = max(xyz_m[:, 2].tolist(), key=lambda z: max(_LOWEST_M - z, z - self._top_m))
        fault = f"put users {'below the floor' if z_m < 0 else 'above the waveguides'}, at z = {z_m:.1f} m"
        if (cure := self._other_axis(xyz_m)) is not None:
            return f"{fault}, {cure}"
        return f"{fault}. Check [tracking] unit, up and offset_m, or {_ALIGN}." if are_most else None

    def _other_axis(self, xyz_m: FloatArray) -> str | None:
        tracking = self._tracking
        sent = tracking.from_rig(xyz_m)
        for up in ("z", "y", "-z", "-y"):
            z_m = Tracking(unit=tracking.unit, up=up, offset_m=tracking.offset_m).to_rig(sent)[:, 2]
            if up != tracking.up and z_m.min() >= _LOWEST_M and z_m.max() <= _TALLEST_M:
                return f'so the tracker seems to be {up}-up. Set [tracking] up = "{up}".'
        return None


def _points(fixes: Sequence[Position]) -> FloatArray:
    return np.array([(fix["x"], fix["y"], fix.get("z") or 0) for fix in fixes], float)
