"""Faults as short strings, the same on the command line, in the fixture and in tests: NAME[:ARGUMENT][@SECONDS]."""

import math
from difflib import get_close_matches
from typing import NamedTuple

from pinchloop.controller.inputs.errors import InputError, printable
from pinchloop.drivers.interface.board import BoardSpec

FAULTS = {
    "flip": "flip[:SHARE] flips a bit in this share of bytes, both ways (default 1/300)",
    "drop": "drop[:SHARE] loses bytes",
    "repeat": "repeat[:SHARE] sends bytes twice",
    "invent": "invent[:SHARE] adds random bytes",
    "noise": "noise[:SHARE] damages bytes in all four ways",
    "lose-replies": "lose-replies[:SHARE] loses whole replies (default all)",
    "reboot": "reboot restarts the board at once",
    "slow-boot": "slow-boot[:SECONDS] restarts the board, which prints text and hears nothing this long (default 2)",
    "bootloader": "bootloader restarts the board into a bootloader that stays until it has heard nothing for 5 s",
    "unplug": "unplug takes the port away; the board keeps its power",
    "wrong-board": "wrong-board puts another board on the port",
    "block-write": "block-write makes the port take no more bytes from the host",
    "silent-host": "silent-host lets nothing reach the board, as when the daemon is killed",
    "jam": "jam:WAVEGUIDE makes a carriage stick",
    "limit": "limit:WAVEGUIDE trips a carriage's limit switch once",
    "feed-hold": "feed-hold presses a Grbl machine's feed-hold button once",
    "fail-slot": "fail-slot:WAVEGUIDE,SLOT breaks one switched slot",
    "repair": "repair ends every fault",
}
BYTE_FAULTS = ("flip", "drop", "repeat", "invent")
_SHARES = dict.fromkeys((*BYTE_FAULTS, "noise"), 1 / 300) | {"lose-replies": 1.0}
_LONGEST_S = 1e6


class Fault(NamedTuple):
    name: str
    amount: float = 0.0
    """A share, or seconds."""
    waveguide: int = 0
    slot: int = 0
    delay_s: float = 0.0


def parse_fault(text: str, spec: BoardSpec) -> Fault:
    """Raises `InputError` for a fault that is misspelt, or that this board cannot have."""
    head, at, delay = text.strip().partition("@")
    name, colon, argument = head.partition(":")
    if name not in FAULTS:
        near = get_close_matches(name[:40], FAULTS, n=1)
        cure = f'Did you mean "{near[0]}"?' if near else f"Choose from {', '.join(FAULTS)}."
        raise InputError(f'There is no fault "{printable(name)}". {cure}')
    try:
        fault = Fault(name, delay_s=_number(delay, "the delay after @", _LONGEST_S) if at else 0.0)
        if name in _SHARES:
            return fault._replace(amount=_number(argument, "SHARE", 1) if colon else _SHARES[name])
        if name == "slow-boot":
            return fault._replace(amount=_number(argument, "SECONDS", _LONGEST_S) if colon else 2.0)
        if name in ("jam", "limit", "fail-slot"):
            return _place(fault, argument, spec)
        if colon:
            raise ValueError("it takes no argument")
        if name == "feed-hold" and spec.driver != "grbl":
            raise ValueError('it needs a board with driver = "grbl"')
    except ValueError as error:
        raise InputError(f'Fault "{printable(text)}": {error}. Usage: {FAULTS[name]}.') from None
    return fault


def _place(fault: Fault, argument: str, spec: BoardSpec) -> Fault:
    kind = "switched" if fault.name == "fail-slot" else "sliding"
    if spec.kind != kind:
        raise ValueError(f'it needs [actuators] kind = "{kind}"')
    waveguide, _, slot = argument.partition(",") if kind == "switched" else (argument, "", "0")
    m = _index(waveguide, "WAVEGUIDE", len(spec.slot_x_m))
    return fault._replace(waveguide=m, slot=_index(slot, "SLOT", len(spec.slot_x_m[m])))


def _index(text: str, what: str, count: int) -> int:
    if not text.strip().isdecimal() or len(text) > 9 or int(text) >= count:
        raise ValueError(f"{what} must be a whole number from 0 to {count - 1}")
    return int(text)


def _number(text: str, what: str, most: float) -> float:
    top, slash, bottom = text.partition("/")
    try:
        value = float(top) / (float(bottom) if slash else 1)
    except (ValueError, ZeroDivisionError):
        value = math.nan
    if not 0 <= value <= most:
        raise ValueError(f"{what} must be a number from 0 to {most:.0f}")
    return value
