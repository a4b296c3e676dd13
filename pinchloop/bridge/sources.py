"""Where a tracker's text comes from."""

import os
import re
import select
import socket
import stat
import sys
import time
from collections.abc import Callable, Generator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import NamedTuple

from pinchloop.controller.inputs import limits
from pinchloop.controller.inputs.errors import InputError, printable
from pinchloop.controller.net import endpoints

TURN_S = 0.05
"""The longest that a source waits for text, or goes on gathering it."""
_WAKE_AFTER_S, _WAKE_AGAIN_S = 2, 15  # a still DWM1001 tag speaks every 10 s
_KINDS = "Give - for stdin, a serial port, mqtt://HOST[:PORT][/TOPIC] or udp://[HOST]:PORT."


class Line(NamedTuple):
    text: str
    sender: str = ""
    """Its MQTT topic, where several may be heard."""


Turns = Generator[list[Line], None, None]


@dataclass(frozen=True)
class Source:
    name: str
    """The default for the updates' `source`."""
    where: str
    """For people."""
    listen: Callable[[], Turns]
    """Connects, then yields all that has come, turn by turn. Raises `OSError` when the connection fails."""
    exposed: bool = False
    """Whether other machines can send to it."""


def source_named(text: str, baud: int) -> Source:
    if text == "-":
        return Source(f"stdin-{os.getpid()}", "stdin", _stdin)
    if text.startswith(("mqtt://", "mqtts://")):
        from pinchloop.bridge.mqtt import mqtt_source

        return mqtt_source(text)
    if text.startswith("udp://"):
        try:
            host, port = endpoints.split_udp(re.sub(r"^udp://(\d+)$", r"udp://:\1", text.rstrip("/")))
        except InputError:
            raise InputError(f'"{printable(text)}" has no port. Write udp://:9000, or udp://HOST:9000.') from None
        exposed = not re.fullmatch(r"127(?:\.\d+){3}|::1", host)
        return Source(f"udp-{port}", f"udp://{host}:{port}", partial(_udp, host, port), exposed)
    if "://" in text or not Path(text).exists():
        raise InputError(f'There is no source "{printable(text.rpartition("@")[2])}". {_KINDS}')
    if not stat.S_ISCHR(Path(text).stat().st_mode):
        raise InputError(f"{printable(text)} is no serial port. Play a file with `pinchloop replay --live`. {_KINDS}")
    return Source(Path(text).name, printable(text), partial(_serial, text, baud))


def lines_of(packet: bytes, sender: str = "") -> list[Line]:
    """A packet is whole: its last line needs no end, and JSON in it may take several."""
    text = packet.rstrip(b"\0").decode(errors="replace").strip()
    if re.match(r"[\[{]\s*\n|\[\s*\{\s*\n", text):
        text = " ".join(text.splitlines())
    return [Line(line, sender) for line in text.splitlines() if line.strip()]


class _Lines:
    """Joins a stream's pieces."""

    def __init__(self) -> None:
        self.rest = b""

    def feed(self, data: bytes) -> list[Line]:
        *whole, rest = re.split(b"[\r\n]", self.rest + data)
        self.rest = rest if len(rest) <= limits.MAX_MESSAGE_BYTES else b""
        return [Line(line.decode(errors="replace")) for line in whole if line.strip()]


def _gathered(descriptor: int, read: Callable[[], bytes | None]) -> list[bytes | None]:
    """All that waits, so that only the newest of it need be sent. None is the stream's end."""
    pieces: list[bytes | None] = []
    end_s = time.monotonic() + TURN_S
    while select.select([descriptor], [], [], 0 if pieces else TURN_S)[0]:
        pieces.append(read())
        if pieces[-1] is None or time.monotonic() > end_s or len(pieces) > 256:
            break
    return pieces


def _stdin() -> Turns:
    lines, descriptor = _Lines(), sys.stdin.fileno()
    while True:
        pieces = _gathered(descriptor, lambda: os.read(descriptor, 2**14) or None)
        yield lines.feed(b"".join(piece or b"\n" for piece in pieces))
        if None in pieces:
            return


def _udp(host: str, port: int) -> Turns:
    with socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET, socket.SOCK_DGRAM) as listener:
        try:
            listener.bind((host, port))
        except (OSError, UnicodeError) as error:
            why = getattr(error, "strerror", None) or "that is no host"
            raise InputError(
                f"Cannot listen on {printable(host)}:{port}: {why}. Give a free port of this machine."
            ) from None
        while True:
            packets = _gathered(listener.fileno(), lambda: listener.recv(2**16))
            yield [line for packet in packets for line in lines_of(packet or b"")]


def _serial(path: str, baud: int) -> Turns:
    """A DWM1001 is silent until two Enters open its shell and `lec` starts it. Nothing else is ever written."""
    import serial

    lines, wake_s, streaming = _Lines(), time.monotonic() + _WAKE_AFTER_S, False
    with serial.Serial(path, baud, timeout=0, write_timeout=1, exclusive=True) as port:
        woken = False
        while True:
            turn = lines.feed(b"".join(filter(None, _gathered(port.fileno(), lambda: port.read(2**14)))))
            streaming = streaming or any(re.search(r"\d\.\d+\s*[,;\s]\s*-?\d|\{", line.text) for line in turn)
            if not streaming and woken and lines.rest.endswith(b"dwm> "):
                port.write(b"lec\r")
                woken = False
            elif not streaming and time.monotonic() > wake_s:
                port.write(b"\r\r")
                woken, wake_s = True, time.monotonic() + _WAKE_AGAIN_S
            yield turn
