"""As much G-code as a jog, a damaged jog or a person at a terminal needs, refused with Grbl's own error codes."""

import re
from dataclasses import dataclass

_WORD = re.compile(r"([A-Z])([-+]?(?:\d+\.?\d*|\.\d+))?")
_JOG_CODES = frozenset({20, 21, 53, 90, 91})
_CODES = _JOG_CODES | {0, 1, 10}


class Refusal(Exception):
    """Its argument is the n of `error:n`."""


@dataclass(frozen=True)
class Block:
    codes: frozenset[float]
    axes_mm: dict[int, float]
    feed_mm_s: float | None


def clean(line: bytes) -> str:
    """Grbl drops comments, spaces and control characters, and reads letters as capitals."""
    return re.sub(r"\([^)]*\)?|;.*|[\x00-\x20/]", "", line.decode("ascii"), flags=re.DOTALL).upper()


def parse(text: str, axes: str, *, jog: bool) -> Block:
    codes: set[float] = set()
    values: dict[str, float] = {}
    at = 0
    while at < len(text):
        if not (word := _WORD.match(text, at)):
            raise Refusal(1)
        if word[2] is None:
            raise Refusal(2)
        letter, value, at = word[1], float(word[2]), word.end()
        if letter == "G" and value in _CODES:
            codes.add(value)
        elif letter not in axes + "FLP":
            raise Refusal(20)
        elif letter in values:
            raise Refusal(25)
        else:
            values[letter] = value
    if values.get("F", 0) < 0:
        raise Refusal(4)
    if jog and not codes <= _JOG_CODES:
        raise Refusal(16)
    if jog and not values.get("F"):
        raise Refusal(22)
    if 10 not in codes and values.keys() & {"L", "P"}:
        raise Refusal(36)
    unit_mm = 25.4 if 20 in codes else 1
    return Block(
        frozenset(codes),
        {axes.index(letter): value * unit_mm for letter, value in values.items() if letter in axes},
        values["F"] * unit_mm / 60 if values.get("F") else None,
    )
