"""Finds out how a board is, through its own driver, without moving anything."""

import os
import re
import select
import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from statistics import median
from typing import Literal, NamedTuple, Protocol, runtime_checkable

from pinchloop.drivers.discovery.registry import BUILT_IN, open_driver
from pinchloop.drivers.interface.board import BoardSpec, BoardStatus, Driver
from pinchloop.drivers.interface.link_driver import LinkDriver
from pinchloop.drivers.serial import problems
from pinchloop.drivers.serial.framing import line_time_s

PATIENCE_S = 10.0
WATCH_S = 1.0
"""A board is judged once it has been online, or has had a problem, for this long."""
BY_ID = Path("/dev/serial/by-id")
_WARNING = "Warning: "
_LAG_S = 0.01


class Finding(NamedTuple):
    level: Literal["ok", "warning", "fault"]
    text: str


class Diagnosis(NamedTuple):
    findings: list[Finding]
    reported_id: str | None


@runtime_checkable
class SelfDescribing(Protocol):
    """A link that can tell more than its status."""

    @property
    def round_trip_s(self) -> float | None: ...

    @property
    def reported_id(self) -> str | None:
        """What tells the board from its like, unless that is still the firmware's default."""

    def describe(self) -> list[str]:
        """What the board is, in a few lines. A line may start with "Warning: "."""


def examine(spec: BoardSpec) -> Diagnosis:
    """Raises ValueError for a driver or a port that could never work."""
    with closing(open_driver(replace(spec, auto_home=False))) as driver:
        link = driver.link if isinstance(driver, LinkDriver) and isinstance(driver.link, SelfDescribing) else None
        trips_s = {link.round_trip_s for _ in _watch(driver) if link and driver.status.online}
        status, lines = driver.status, link.describe() if link else []
        reported_id = link.reported_id if link and status.online else None
    findings = list(_port(spec, status))
    for line in lines:
        findings.append(Finding("warning" if line.startswith(_WARNING) else "ok", line.removeprefix(_WARNING)))
    if status.online and (measured_s := [trip_s for trip_s in trips_s if trip_s is not None]):
        findings += _round_trip(spec, median(measured_s))
    return Diagnosis([*findings, *_condition(spec, status)], reported_id)


def compare_ids(specs: Sequence[BoardSpec], reported_ids: Sequence[str | None]) -> Iterator[Finding]:
    """Whether swapped cables would be noticed. Boards of different drivers cannot pass for each other."""
    alike: dict[tuple[str, str | None], list[str]] = defaultdict(list)
    for spec, reported in zip(specs, reported_ids, strict=True):
        if spec.driver in BUILT_IN:
            alike[spec.driver, reported if spec.board_id is None else str(spec.board_id)].append(spec.name)
    for (driver, board_id), names in alike.items():
        if len(names) > 1 and board_id is not None:
            how = "Flash each with its own BOARD_ID" if driver == "serial" else "Label each with `$I=`"
            harm = f"{' and '.join(names)} share board_id {board_id}, so swapped cables would go unnoticed."
            yield Finding("fault", f"{harm} {how}, and list it in the rig file.")
    if len(specs) > 1 and any(spec.board_id is None and spec.driver in BUILT_IN for spec in specs):
        yield Finding("warning", "Give each board a board_id of its own, or swapped cables may go unnoticed.")


def _watch(driver: Driver) -> Iterator[None]:
    """Poll the driver, and yield after each poll, until its status tells enough."""
    start_s = since_s = now_s = time.monotonic()
    known = None
    while now_s < start_s + PATIENCE_S:
        driver.poll(now_s - start_s)
        yield
        status = driver.status
        if (news := (status.online, status.reaching)) != known:
            known, since_s = news, now_s
        if (status.online or status.problem) and now_s >= since_s + WATCH_S:
            return
        fd, wait_s = driver.fileno(), start_s + driver.wake_s - time.monotonic()
        select.select([] if fd is None else [fd], [], [], min(max(wait_s, 0.0), WATCH_S / 10))
        now_s = time.monotonic()


def _port(spec: BoardSpec, status: BoardStatus) -> Iterator[Finding]:
    if not spec.port.startswith("/"):
        return
    device = os.path.realpath(spec.port)
    if not os.access(device, os.F_OK):
        if present := sorted(map(str, BY_ID.glob("*"))):
            yield Finding("warning", f"These serial ports are present: {', '.join(present)}.")
    elif status.online:
        yield Finding("ok", f"The port is {device}, and this account may read and write it.")
    if re.fullmatch(r"/dev/tty(USB|ACM)\d+", spec.port):
        lasting = next((path for path in BY_ID.glob("*") if os.path.realpath(path) == device), f"a name in {BY_ID}")
        yield Finding("warning", f"{spec.port} may get another number when it is plugged in again. Use {lasting}.")


def _round_trip(spec: BoardSpec, trip_s: float) -> Iterator[Finding]:
    yield Finding("ok", f"A round trip takes {1e3 * trip_s:.1f} ms.")
    if trip_s > _LAG_S + line_time_s(60 + 12 * len(spec.slot_x_m), spec.baud):
        yield Finding(
            "warning",
            f"That is slow for {spec.baud} baud. An FTDI adapter holds replies for 16 ms: "
            "write 1 to its latency_timer under /sys/bus/usb-serial/devices.",
        )


def _condition(spec: BoardSpec, status: BoardStatus) -> Iterator[Finding]:
    if status.online:
        slots = ", ".join("unknown" if slot is None else str(slot) for slot in status.actual)
        yield Finding("ok", f"It answers. Its pinches' slots: {slots}.")
    if status.problem:
        yield Finding("fault", status.problem)
    elif not status.online:
        yield Finding("fault", f"{spec.name} did not come online in {PATIENCE_S:g} s. Check its power and its cable.")
    elif not all(status.usable):
        yield Finding("fault", f"{spec.name} has pinches that take no moves. If they are homing, wait and try again.")
    if status.stopped:
        yield Finding("fault", problems.stop_latched(spec))
