"""Carries a source's lines to the daemon, through the loss of either, and says how it is going."""

import logging
import math
import time
from collections.abc import Collection, Iterable
from contextlib import closing

from pinchloop.bridge.outbox import FRESH_S, Outbox
from pinchloop.bridge.sources import Line, Source
from pinchloop.bridge.translator import Message, Translator
from pinchloop.controller.inputs.errors import InputError, printable
from pinchloop.controller.net.client import Client
from pinchloop.sim.traces.reading.fixes import Fix

log = logging.getLogger(__name__)

_RETRY_S = 0.5
_LAST_WAIT_S = 5
_FIRST_REPORT_S = 1


class Relay:
    def __init__(
        self, translator: Translator, client: Client, name: str, users: Collection[str] | None, report_s: float
    ) -> None:
        """name: the updates' `source`. users: the only ones to pass on."""
        self._translator, self._client, self._name, self._only = translator, client, name, users
        self._outbox, self._report_s = Outbox(name), report_s
        self._since_s = time.monotonic()
        self._due_s = self._since_s + _FIRST_REPORT_S
        self._unheard_s: float | None = None
        """Since when the daemon has taken nothing."""
        self._lost = self._unreadable = self._taken = 0
        self._last_line, self._lost_before = "", 0
        # Since the last report:
        self._heard, self._count, self._users, self._fault = False, 0, set[str](), ""

    def run(self, source: Source) -> None:
        """Until the source ends, which only stdin does."""
        failure = ""
        while True:
            try:
                with closing(source.listen()) as turns:
                    for count, lines in enumerate(turns):
                        if not count:
                            log.info('Ready: reading %s, as the source "%s".', source.where, printable(self._name))
                            failure = ""
                        self._turn(lines)
                break
            except OSError as error:
                if not failure:
                    failure = printable(error.strerror or error, 200).rstrip(".")
                    log.warning("Cannot read %s: %s. Trying again until it is back.", source.where, failure)
                time.sleep(_RETRY_S)
        self._finish()

    def _turn(self, lines: list[Line]) -> None:
        now_s = time.monotonic()
        for line in lines:
            self._heard, self._last_line = True, line.text
            try:
                self._take(self._translator.feed(line), now_s)
            except InputError as error:
                self._unreadable += 1
                self._fault = f'Cannot read "{printable(line.text)}": {error}'
        self._outbox.expire(now_s)
        try:
            if self._outbox.flush(lambda body: self._client.send_frames([body], timeout_s=0)):
                self._unheard_s = None
        except TimeoutError:
            self._unheard_s = self._unheard_s or now_s
        if now_s > self._due_s:
            self._report(now_s)

    def _take(self, items: Iterable[Fix | Message], now_s: float) -> None:
        for item in items:
            if isinstance(item, Fix):
                if self._only is not None and item.user not in self._only:
                    continue
                if math.isnan(item.position[0]):
                    self._lost += 1
                    continue
                self._users.add(item.user)
            self._count += 1
            self._taken += 1
            self._outbox.add(item, now_s)

    def _report(self, now_s: float) -> None:
        if self._unheard_s is not None and now_s - self._unheard_s > FRESH_S:
            log.warning("The daemon does not answer, so fixes are dropped. Start `pinchloop run` with this rig file.")
        if self._fault:
            log.warning("%s", self._fault)
        elif self._heard and not self._count and self._lost == self._lost_before:
            log.warning("%s", self._nothing_found())
        users = f" of {printable(', '.join(sorted(self._users)))}" if self._users else ""
        rate_hz = self._count / max(now_s - self._since_s, 1e-3)
        log.info(
            "%s: %.1f Hz%s. In all: %d read, %d lost by the tracker, %d unreadable, %d dropped as stale.",
            *(self._translator.format or "waiting", rate_hz, users),
            *(self._taken, self._lost, self._unreadable, self._outbox.dropped),
        )
        self._since_s, self._due_s, self._lost_before = now_s, now_s + self._report_s, self._lost
        self._heard, self._count, self._users, self._fault = False, 0, set(), ""

    def _nothing_found(self) -> str:
        if self._translator.format is None:
            cure = (
                "For rows with no header, pass --columns, such as --columns user,x,y. On a serial port, check --baud."
            )
            return f'Lines such as "{printable(self._last_line)}" are in no format that is known. {cure}'
        cure = "Check --users." if self._only else "Check that the tracker, or the topic, gives positions."
        return f"The lines are read as {self._translator.format}, but hold no fix. {cure}"

    def _finish(self) -> None:
        self._take(self._translator.end(), time.monotonic())
        if self._last_line and not self._taken:
            raise InputError(self._fault or self._nothing_found())
        if self._outbox.flush(lambda body: self._client.send_frames([body], _LAST_WAIT_S)):
            self._unheard_s = None
        elif self._unheard_s is not None:
            raise TimeoutError("The daemon did not answer. Start `pinchloop run` with this rig file.")
        self._report(time.monotonic())
