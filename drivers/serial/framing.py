"""Frames on a serial line: a header, a body and a CRC-32, COBS-encoded between zero bytes."""

import struct
from enum import IntEnum
from typing import NamedTuple
from zlib import crc32

VERSION = 1
MAX_ENCODED = 600
"""No frame has more bytes between its zeros."""
OVERHEAD = 11
"""What a short frame adds to its body on the line: two zeros, a COBS byte, the header and the CRC."""

_HEADER = struct.Struct("<BBH")
_CRC_BYTES = 4
_FULL_BLOCK = 254


class Frame(NamedTuple):
    type: int
    seq: int
    body: bytes = b""
    version: int = VERSION


class Damage(IntEnum):
    """Why the bytes between two zeros are no frame, in the order of the checks."""

    TOO_LONG = 1
    BAD_COBS = 2
    TOO_SHORT = 3
    BAD_CRC = 4


def line_time_s(count: int, baud: int) -> float:
    """How long `count` bytes take at ten bits each (8N1)."""
    return 10 * count / baud


def encode(frame: Frame) -> bytes:
    """A frame's bytes on the line. The leading zero parts it from any noise before it."""
    plain = _HEADER.pack(frame.version, frame.type, frame.seq) + frame.body
    line = bytearray(1)
    for run in (plain + crc32(plain).to_bytes(_CRC_BYTES, "little")).split(b"\0"):
        while len(run) >= _FULL_BLOCK:
            line += b"\xff" + run[:_FULL_BLOCK]
            run = run[_FULL_BLOCK:]
        line.append(len(run) + 1)
        line += run
    line.append(0)
    return bytes(line)


class Decoder:
    """Finds frames in a byte stream, however it is cut up, in bounded memory."""

    def __init__(self, limit: int = MAX_ENCODED) -> None:
        self._limit = limit
        self._partial = b""

    def feed(self, data: bytes) -> list[Frame | Damage]:
        """A verdict for each run of non-zero bytes that `data` ends."""
        *runs, partial = (self._partial + data).split(b"\0")
        self._partial = partial[: self._limit + 1]
        return [self._judge(run) for run in runs if run]

    def _judge(self, run: bytes) -> Frame | Damage:
        size = len(run)
        if size > self._limit:
            return Damage.TOO_LONG
        plain = bytearray()
        at = 0
        while at < size:
            code = run[at]
            plain += run[at + 1 : at + code]
            at += code
            if code != 0xFF and at < size:
                plain.append(0)
        if at > size:
            return Damage.BAD_COBS
        if len(plain) < _HEADER.size + _CRC_BYTES:
            return Damage.TOO_SHORT
        if crc32(plain[:-_CRC_BYTES]) != int.from_bytes(plain[-_CRC_BYTES:], "little"):
            return Damage.BAD_CRC
        version, kind, seq = _HEADER.unpack_from(plain)
        return Frame(kind, seq, bytes(plain[_HEADER.size : -_CRC_BYTES]), version)
