"""How a Grbl board's settings suit the rig, in words."""

from pinchloop.drivers.grbl import survey
from pinchloop.drivers.grbl.stage import Stage

_SWITCHES = {
    survey.SOFT_LIMITS: "soft limits are off, so a damaged line can drive a carriage off its rail",
    survey.HARD_LIMITS: "hard limits are off, so a limit switch halts nothing",
    survey.HOMING: "homing is off, so zero is wherever the carriages stood at power-up",
}


def describe(stage: Stage) -> list[str]:
    """The board's identity, each axis's slots, and then lines that start with "Warning: "."""
    profile, spec = stage.profile, stage.spec
    lines = [f"{profile.firmware} {profile.version}" + (f', labelled "{profile.label}"' if profile.label else "")]
    warnings = [f"${n}=0: {harm}." for n, harm in _SWITCHES.items() if profile.settings.get(n) == 0]
    if profile.starts_unlocked:
        warnings.append("$22 lets the board move before it is homed. Add 4 to it.")
    for m, axis in enumerate(stage.axes):
        first_mm, last_mm = stage.slot_mm(m, 0), stage.slot_mm(m, -1)
        lines.append(f"Axis {axis} has its slots from {first_mm:z.3f} to {last_mm:z.3f} mm")
        needs = {
            survey.MAX_RATE_MM_MIN: (60_000 * spec.speed_m_s, "mm/min of speed_m_s"),
            survey.ACCEL_MM_S2: (1000 * spec.accel_m_s2, "mm/s² of accel_m_s2"),
            survey.TRAVEL_MM: (abs(last_mm - first_mm), "mm between the end slots"),
        }
        for first, (needed, what) in needs.items():
            if (value := profile.per_axis(first, axis)) and value < 0.999 * needed:
                number = first + profile.axes.index(axis)
                warnings.append(f"${number}={value:g} for axis {axis} is less than the {needed:g} {what}.")
    return lines + [f"Warning: {warning}" for warning in warnings]
