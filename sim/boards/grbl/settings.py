"""Grbl's `$` settings: as it ships, and as a lab would set them for a rig."""

from collections.abc import Sequence

from pinchloop.drivers.grbl import survey
from pinchloop.drivers.interface.board import BoardSpec

STATUS_MASK, PULL_OFF_MM = 10, 27
_STOCK = {0: 10, 1: 25, 2: 0, 3: 0, 4: 0, 5: 0, 6: 0, 10: 1, 11: 0.01, 12: 0.002, 13: 0, 20: 0, 21: 0, 22: 0, 23: 0}
_STOCK |= {24: 25, 25: 500, 26: 250, 27: 1, 30: 1000, 31: 0, 32: 0}
_STOCK_PER_AXIS = {survey.STEPS_PER_MM: 250, survey.MAX_RATE_MM_MIN: 500, survey.ACCEL_MM_S2: 10, survey.TRAVEL_MM: 200}
_FRACTIONAL = (11, 12, 24, 25, 27)


def stock_settings(axis_count: int) -> dict[int, float]:
    return _STOCK | {first + axis: value for first, value in _STOCK_PER_AXIS.items() for axis in range(axis_count)}


def rig_settings(spec: BoardSpec, travel_mm: Sequence[float]) -> dict[int, float]:
    """Homing, both kinds of limit and the motors on, the rig's speed and acceleration, and steps of 1 µm."""
    rate = 60_000 * spec.speed_m_s
    settings = stock_settings(len(travel_mm))
    settings |= {survey.SOFT_LIMITS: 1, survey.HARD_LIMITS: 1, survey.HOMING: 1, survey.HOMING_SEEK_MM_MIN: rate}
    settings[survey.IDLE_DELAY_MS] = 255
    for axis, travel in enumerate(travel_mm):
        values = 1000, rate, 1000 * spec.accel_m_s2, travel
        settings |= {first + axis: value for first, value in zip(_STOCK_PER_AXIS, values, strict=True)}
    return settings


def listing(settings: dict[int, float]) -> list[str]:
    """The reply to `$$`."""
    return [f"${n}={value:.{3 if n in _FRACTIONAL or n >= 100 else 0}f}" for n, value in sorted(settings.items())]
