"""What the daemon asks of the interpreter and the operating system."""

import gc
import logging
import os
import socket
import sys
from contextlib import suppress

from pinchloop.controller.config.rig import Control

log = logging.getLogger(__name__)


def favour_this_thread(control: Control) -> None:
    """Call it from the loop's thread, after the other threads have started, so that they inherit none of it."""
    gc.freeze()  # a collection would otherwise walk everything that was imported
    gc.set_threshold(50_000)
    sys.setswitchinterval(1e-4)  # how long another thread may keep the GIL from the loop; the default is 5 ms
    if control.cpu is not None:
        try:
            os.sched_setaffinity(0, {control.cpu})
        except (OSError, OverflowError, AttributeError) as error:
            log.warning("Cannot pin the loop to core %d: %s. Check [control] cpu.", control.cpu, error)
    if control.realtime_priority is not None:
        try:
            os.sched_setscheduler(0, os.SCHED_FIFO | os.SCHED_RESET_ON_FORK, os.sched_param(control.realtime_priority))
        except (OSError, AttributeError) as error:
            log.warning("Running without real-time priority: %s. Raise the rtprio limit (`ulimit -r`).", error)


def outrank_the_loop(control: Control) -> None:
    """Let this thread interrupt a real-time loop. Where that is not allowed, `favour_this_thread` has the warning."""
    if control.realtime_priority is not None:
        with suppress(OSError, AttributeError):
            priority = os.sched_param(min(control.realtime_priority + 1, 99))
            os.sched_setscheduler(0, os.SCHED_FIFO | os.SCHED_RESET_ON_FORK, priority)


class ServiceManager:
    """systemd's readiness and watchdog notices. They do nothing outside a unit of Type=notify."""

    def __init__(self) -> None:
        self._address = os.environ.get("NOTIFY_SOCKET", "")
        if self._address.startswith("@"):
            self._address = "\0" + self._address[1:]
        watchdog_us = os.environ.get("WATCHDOG_USEC", "")
        self._interval_s = int(watchdog_us) / 4e6 if watchdog_us.isdecimal() else None
        self._fed_s = -float("inf")

    def notify(self, notice: bytes) -> None:
        if self._address:
            with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender:
                sender.setblocking(False)
                sender.sendto(notice, self._address)

    def feed_watchdog(self, now_s: float) -> None:
        if self._interval_s is not None and now_s - self._fed_s >= self._interval_s:
            self._fed_s = now_s
            self.notify(b"WATCHDOG=1")
