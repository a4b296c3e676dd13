"""Units of length and upward axes, which mean the same for a live tracker and for a trace."""

from typing import Literal

import numpy as np

from pinchloop.controller.kernels.arrays import FloatArray

Unit = Literal["m", "dm", "cm", "mm", "ft", "in"]
Axis = Literal["z", "y", "x", "-z", "-y", "-x"]

METRES_PER: dict[str, float] = {"m": 1.0, "dm": 0.1, "cm": 0.01, "mm": 0.001, "ft": 0.3048, "in": 0.0254}

# Rotations that bring each axis up, as the tracker's axes that become x, y and z. All but the last two keep x.
UP: dict[str, tuple[str, str, str]] = {
    "z": ("x", "y", "z"),
    "y": ("x", "-z", "y"),
    "-z": ("x", "-y", "-z"),
    "-y": ("x", "z", "-y"),
    "x": ("-z", "y", "x"),
    "-x": ("z", "y", "-x"),
}


def upright(position: FloatArray, up: str) -> FloatArray:
    """[..., 3], turned so that the axis `up` becomes z."""
    if up == "z":
        return position
    signs = [-1.0 if axis.startswith("-") else 1.0 for axis in UP[up]]
    return position[..., ["xyz".index(axis[-1]) for axis in UP[up]]] * signs + 0.0  # and no -0.0


def in_metres(values: FloatArray, metres_per_unit: float) -> FloatArray:
    """Rounded, so that 819.834 mm is the float that 0.819834 m is."""
    return values if metres_per_unit == 1 else np.round(values * metres_per_unit, 12)
