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
    if unguarded := ", ".join(profile.without_soft_limits):
        warnings.append(f"soft_limits is false for {unguarded}: {_SWITCHES[survey.SOFT_LIMITS]}.")
    if (idle_ms := profile.settings.get(survey.IDLE_DELAY_MS, 255)) != 255:
        warnings.append(f"$1={idle_ms:g}: the motors are off at rest, so a carriage can slip unseen. Set $1=255.")
    if spare := spare_axes_advice(stage):
        warnings.append(spare)
    if profile.starts_unlocked:
        warnings.append("$22 lets the board move before it is homed. Add 4 to it.")
    for m, axis in enumerate(stage.axes):
        first_mm, last_mm = stage.slot_mm(m, 0), stage.slot_mm(m, -1)
        lines.append(f"Axis {axis} has its slots from {first_mm:z.3f} to {last_mm:z.3f} mm")
        needs = {
            survey.MAX_RATE_MM_MIN: (60_000 * spec.speed_m_s, "mm/min of speed_m_s"),
            survey.ACCEL_MM_S2: (1000 * spec.accel_m_s2, "mm/s² of accel_m_s2"),
        }
        for first, (needed, what) in needs.items():
            if (value := profile.per_axis(first, axis)) and value < 0.999 * needed:
                number = first + profile.axes.index(axis)
                warnings.append(f"${number}={value:g} for axis {axis} is less than the {needed:g} {what}.")
    return lines + [f"Warning: {warning}" for warning in warnings]


def spare_axes_advice(stage: Stage) -> str | None:
    """Homing fails on an axis that has no motor or switch, and `$H` may well include some that the rig does not use."""
    profile = stage.profile
    spare = ", ".join(axis for axis in profile.homing_axes if axis not in stage.axes)
    if not spare:
        return None
    if profile.firmware == "grblHAL":
        return f"`$H` also homes {spare}, which the rig does not use. If nothing is wired there, change $44 to $49."
    return (
        f"Stock Grbl also homes {spare}, which the rig does not use. If nothing is wired there, "
        "build Grbl with only the rig's axes in HOMING_CYCLE_0 and HOMING_CYCLE_1."
    )
