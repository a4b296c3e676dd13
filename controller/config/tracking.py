"""[tracking]: how good the tracker is, and how its frame lies against the rig's."""

import math
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from pinchloop.controller.config.frame import METRES_PER, Axis, Unit, upright
from pinchloop.controller.config.section import Coordinate, Length, Section
from pinchloop.controller.kernels.arrays import FloatArray


class Tracking(Section):
    position_sigma_m: Length = 0.05
    """The tracker's error on each axis, unless an update says otherwise."""
    user_timeout_s: float = Field(default=1, gt=0)
    reach_m: Length = 10
    """Users who are reported further than this beyond the slots, along the floor, are named as a problem."""
    unit: Unit = "m"
    """Of the x, y and z in live position updates. sigma_m stays in metres."""
    up: Axis = "z"
    """The tracker's axis that points up."""
    yaw_deg: float = Field(default=0, ge=-360, le=360)
    """Positions are then turned by this much, counter-clockwise about z."""
    offset_m: list[Coordinate] = Field(default=[0, 0, 0], min_length=3, max_length=3)
    """And then shifted by this much: it is where the tracker's origin lies in the rig's coordinates."""

    @cached_property
    def is_rig_frame(self) -> bool:
        """The tracker already speaks in the rig's coordinates."""
        return (self.unit, self.up, self.yaw_deg, self.offset_m) == ("m", "z", 0, [0, 0, 0])

    @cached_property
    def axes_m(self) -> list[list[float]]:
        """[3, 3]: one unit along each of the tracker's axes, in the rig's coordinates."""
        yaw = math.radians(self.yaw_deg)
        cos, sin = round(math.cos(yaw), 15), round(math.sin(yaw), 15)  # so that a quarter turn is exact
        turned = upright(np.eye(3), self.up) @ np.array([[cos, sin, 0], [-sin, cos, 0], [0, 0, 1]])
        axes_m: list[list[float]] = (turned * METRES_PER[self.unit]).tolist()
        return axes_m

    def to_rig(self, xyz: ArrayLike) -> FloatArray:
        """[..., 3], from the tracker's frame to the rig's."""
        xyz_m: FloatArray = np.asarray(xyz, float) @ np.array(self.axes_m) + self.offset_m
        return xyz_m

    def from_rig(self, xyz_m: ArrayLike) -> FloatArray:
        """[..., 3], from the rig's frame to the tracker's."""
        inverse = np.array(self.axes_m).T / METRES_PER[self.unit] ** 2
        xyz: FloatArray = (np.asarray(xyz_m, float) - self.offset_m) @ inverse
        return xyz
