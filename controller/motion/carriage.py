"""How the controller expects a carriage to move: full acceleration, cruise, full braking."""

import math

from pinchloop.controller.kernels.jit import kernel


@kernel
def glide(
    x_m: float, velocity_m_s: float, goal_m: float, speed_m_s: float, accel_m_s2: float, time_s: float
) -> tuple[float, float, float]:
    """A carriage's position and velocity `time_s` after it is sent to `goal_m`, and how long the whole move takes."""
    sign = 1.0 if goal_m - x_m >= velocity_m_s * abs(velocity_m_s) / (2 * accel_m_s2) else -1.0
    distance_m, start = sign * (goal_m - x_m), sign * velocity_m_s
    peak = min(speed_m_s, math.sqrt(max(accel_m_s2 * distance_m + start**2 / 2, 0.0)))
    rise_s, fall_s = max(peak - start, 0.0) / accel_m_s2, peak / accel_m_s2
    rise_m = (start + peak) / 2 * rise_s
    total_s = rise_s + fall_s + (max(distance_m - rise_m - peak * fall_s / 2, 0.0) / peak if peak > 0 else 0.0)
    left_s = max(total_s - time_s, 0.0)
    if left_s <= fall_s:
        return goal_m - sign * accel_m_s2 * left_s**2 / 2, sign * accel_m_s2 * left_s, total_s
    if time_s <= rise_s:
        return x_m + sign * (start + accel_m_s2 * time_s / 2) * time_s, sign * (start + accel_m_s2 * time_s), total_s
    return x_m + sign * (rise_m + peak * (time_s - rise_s)), sign * peak, total_s
