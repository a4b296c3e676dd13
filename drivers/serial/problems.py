"""A board's status in words: what is wrong, and what to do about it."""

import re
from collections.abc import Collection

from pinchloop.drivers.interface.board import BoardSpec
from pinchloop.drivers.interface.silence import quote
from pinchloop.drivers.serial.protocol import WATCHDOG_S, State, Status

_HOME = "`pinchloop ctl home`"
_RESUME = "`pinchloop ctl resume`"
_FAULTS = {
    State.JAMMED: f"is jammed. Free the carriage, then run {_HOME}.",
    State.LIMIT: f"hit a limit switch. Check the rail, then run {_HOME}.",
    State.HOMING_FAILED: f"failed to home. Check the motor and the limit switch, then run {_HOME}.",
    State.UNHOMED: f"is not homed. Clear the rail, then run {_HOME}.",
}


def no_answer(spec: BoardSpec, stray: bytes = b"") -> str:
    """`stray`: bytes that came in place of a frame"""
    silent = f"{spec.name} does not answer" + (f" on {spec.port}" if spec.port else "")
    if not stray:
        return f"{silent}. Check its power, firmware, cable and baud rate ({spec.baud})."
    cure = f"Check the baud rate ({spec.baud}) and its firmware."
    if re.search(rb"Grbl|error:\d|<(Idle|Alarm)", stray):
        cure = 'That looks like Grbl: set driver = "grbl".'
    return f"{silent}, but sends bytes that make no frame: {quote(stray)}. {cure}"


def stays_busy(spec: BoardSpec) -> str:
    return f"{spec.name} stays BUSY: its watchdog has not halted its carriages. Cut the power, and check its firmware."


def stop_latched(spec: BoardSpec) -> str:
    return f"{spec.name} holds an operator's stop. When it is safe to move, start the daemon and run {_RESUME}."


def describe(spec: BoardSpec, report: Status, failed_slots: Collection[tuple[int, int]]) -> str | None:
    """Every fault of a board that answers, or None."""
    found = []
    if max(report.states) > State.HOMING:
        for state, words in _FAULTS.items():
            if pinches := [str(m) for m, other in enumerate(report.states) if other is state]:
                each = "its waveguide" if len(pinches) == 1 else "each of its waveguides"
                found.append(f"the pinch on {each} {', '.join(pinches)} {words}")
    if failed_slots:
        slots = ", ".join(f"slot {slot} of its waveguide {m}" for m, slot in sorted(failed_slots)[:4])
        more = f" and {len(failed_slots) - 4} more" if len(failed_slots) > 4 else ""
        found.append(f"{slots}{more} failed to switch. After the repair, run {_HOME}.")
    if report.timed_out:
        found.append(f"its watchdog halted it after {WATCHDOG_S:g} s with no command. Check the cable and host's load.")
    return " ".join(f"{spec.name}: {words}" for words in found) or None
