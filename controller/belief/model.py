"""The channel model of `radio.channel`, an entry at a time, for kernels that weigh it against measurements."""

import math

import numpy as np

from pinchloop.controller.belief.estimates import AMPLITUDE, X, Y, Z
from pinchloop.controller.config.geometry import Geometry
from pinchloop.controller.kernels.arrays import FloatArray
from pinchloop.controller.kernels.jit import cis_turns, inline
from pinchloop.controller.radio.channel import NEAREST_M

GUIDE_Y, HEIGHT, WAVELENGTH, _FEED_X, _INDEX, _LOSS = range(6)


def guide_table(geometry: Geometry) -> FloatArray:
    """All that a kernel needs to know of each waveguide. -> [M, 6]"""
    loss_per_m = geometry.loss_db_per_m * math.log(10) / 20
    return np.array(
        [
            (y_m, geometry.height_m, geometry.wavelength_m, feed_x_m, geometry.effective_index, loss_per_m)
            for y_m, feed_x_m in zip(geometry.y_m, geometry.feed_x_m, strict=True)
        ]
    )


@inline
def guided(guide: FloatArray, x_m: float) -> tuple[float, float]:
    """What does not depend on the user: the gain but for 1/d, and the phase in turns but for −d/λ."""
    length_m = abs(x_m - guide[_FEED_X])
    gain = math.exp(-guide[_LOSS] * length_m) * guide[WAVELENGTH] / (4 * math.pi)
    return gain, -guide[_INDEX] * length_m / guide[WAVELENGTH]


@inline
def distance_m(guide: FloatArray, x_m: float, view: FloatArray) -> float:
    square = (x_m - view[X]) ** 2 + (guide[GUIDE_Y] - view[Y]) ** 2 + (guide[HEIGHT] - view[Z]) ** 2
    return math.sqrt(max(square, NEAREST_M**2))


@inline
def modelled(guide: FloatArray, x_m: float, gain: float, turns: float, view: FloatArray) -> complex:
    """g·√P/σ, given what `guided` returned and a row of `estimates`."""
    apart_m = distance_m(guide, x_m, view)
    cos, sin = cis_turns(turns - apart_m / guide[WAVELENGTH])
    size = gain * view[AMPLITUDE] / apart_m
    return complex(size * cos, size * sin)
