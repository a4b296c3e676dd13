"""The daemon's main loop: wait, obey commands, take in updates, decide, publish."""

import logging
import signal
import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future
from contextlib import ExitStack, closing
from functools import partial
from typing import Any

import zmq
from pydantic_core import to_json

from pinchloop.controller import search
from pinchloop.controller.config.rig import Rig
from pinchloop.controller.daemon.backlog import Backlog
from pinchloop.controller.daemon.bell import Bell
from pinchloop.controller.daemon.bulky import BulkyParser, is_bulky
from pinchloop.controller.daemon.command_desk import CommandDesk
from pinchloop.controller.daemon.hold_keeper import HoldKeeper
from pinchloop.controller.daemon.holds import HoldFiles
from pinchloop.controller.daemon.signals import on_ending
from pinchloop.controller.daemon.sockets import Sockets, receive
from pinchloop.controller.daemon.state_log import StateLog
from pinchloop.controller.daemon.system import ServiceManager, favour_this_thread
from pinchloop.controller.daemon.waiting import Waiter
from pinchloop.controller.daemon.worker import ThreadWorker
from pinchloop.controller.inputs.errors import InputError
from pinchloop.controller.loop.consulting import Adviser
from pinchloop.controller.loop.runner import HEARTBEAT_S, Journal, Runner
from pinchloop.controller.messages.incoming import Result, Update, parse_update
from pinchloop.controller.messages.state import State
from pinchloop.drivers.interface.board import Driver

log = logging.getLogger(__name__)

_SLICE_S = 0.02
"""Under a flood, commands, updates and boards each get their turn this often."""
_LULL_S = 2e-4
"""A wait that is shorter than this found something waiting."""
_MORE = int(zmq.SNDMORE)


class Daemon:
    def __init__(
        self,
        rig: Rig,
        sockets: Sockets,
        drivers: Sequence[Driver],
        recorder: Journal | None,
        advisers: Mapping[str, Adviser],
        bell: Bell,
    ) -> None:
        """bell: wakes the loop, as the advisers must when they have an answer"""
        self._rig, self._sockets, self._bell = rig, sockets, bell
        self._make_runner = partial(Runner, rig, drivers, recorder=recorder, advisers=advisers)
        self._shape, self._tracking = rig.geometry.enabled.shape, rig.tracking
        self._backlog, self._waiter = Backlog(), Waiter(rig, self._clock)
        self._parsing: tuple[Future[Update | Result], list[bytes]] | None = None
        self._state_log, self._service = StateLog(), ServiceManager()
        self._start_s = time.monotonic()
        self._leaving = False

    def serve(self) -> None:
        """Run until SIGINT or SIGTERM. Only the main thread may call it."""
        rig, ring = self._rig, self._bell.ring
        with ExitStack() as stack:
            stack.callback(signal.set_wakeup_fd, signal.set_wakeup_fd(self._bell.rope.fileno()))
            on_ending(self._leave)
            worker = stack.enter_context(closing(ThreadWorker(ring)))
            self._parser = stack.enter_context(closing(BulkyParser(rig, ring)))
            holds = stack.enter_context(closing(HoldKeeper(HoldFiles(rig), ring))) if rig.boards else None
            self._runner = self._make_runner(
                worker, self._clock, rate=search.measure_rate(), epoch_s=time.time() - self._clock(), holds=holds
            )
            self._desk = CommandDesk(self._sockets.commands, self._runner.boards, holds, self._clock, ring)
            ready = f"Ready: policy {rig.control.policy}, {self._sockets}."
            self._publish(self._runner.step())
            self._desk.start(rig.control)
            stack.callback(self._desk.close)
            favour_this_thread(rig.control)
            log.info("%s", ready)
            self._service.notify(b"READY=1")
            stack.callback(self._service.notify, b"STOPPING=1")
            while not self._leaving:
                self._turn()

    def _clock(self) -> float:
        return time.monotonic() - self._start_s

    def _leave(self, *_: object) -> None:
        self._leaving = True

    def _turn(self) -> None:
        sockets, bell, quiet = self._sockets, self._bell.fileno(), self._runner.boards.descriptors()
        sockets.tend()
        sources: list[Any] = [bell, *sockets.updates, *quiet]
        if sockets.udp is not None:
            sources.append(sockets.udp.fileno())
        is_behind, idle_s = self._desk.orders or (self._backlog and self._parsing is None), self._clock()
        until_s = 0.0 if is_behind else min(self._runner.wake_s, idle_s + HEARTBEAT_S)
        ready = self._waiter.wait(sources, until_s)
        now_s = self._clock()
        is_calm = idle_s + _LULL_S < now_s < until_s and self._parsing is None
        if is_calm and len(ready) == 1 and ready[0] in sockets.updates:
            self._take_one(ready[0], now_s)
            return
        for source in ready:
            if source in sockets.updates:
                self._drain(partial(receive, source))
            elif source == bell:
                self._bell.hush()
            elif source in quiet:
                del quiet[source]
            elif sockets.udp is not None:
                self._drain(sockets.udp.receive)
        if self._desk.failure is not None:
            raise self._desk.failure
        if self._desk.orders:
            self._obey()
        if self._backlog or self._parsing:
            self._take_in()
        if not self._leaving:
            self._publish(self._runner.step(quiet.values()))
            self._runner.tidy()

    def _take_one(self, socket: zmq.Socket[bytes], now_s: float) -> None:
        """The usual turn, cut short: an update has ended a lull, so none waits behind it, and nothing else is due."""
        self._waiter.note_update(now_s)
        if (frames := receive(socket)) is not None:
            self._parse(frames, now_s)
            self._publish(self._runner.decide(self._clock()))
            self._runner.tidy()

    def _obey(self) -> None:
        desk, end_s = self._desk, self._clock() + _SLICE_S
        while desk.orders and (now_s := self._clock()) < end_s:
            order = desk.orders.popleft()
            try:
                if isinstance(order.command, InputError):
                    raise order.command
                self._runner.command(order.command, now_s)
            except InputError as error:
                self._runner.reject(str(error), now_s)
                self._state_log.rejected("a command", str(error), now_s)
                desk.answer(order, {"ok": False, "error": str(error)})
            else:
                self._publish(state := self._runner.step())
                assert state is not None, "a command makes state due"
                desk.answer(order, {"ok": True, "state": state})
                self._runner.tidy()

    def _drain(self, read: Callable[[], list[bytes] | None]) -> None:
        now_s = self._clock()
        end_s = now_s + _SLICE_S
        self._waiter.note_update(now_s)
        while now_s < end_s and (frames := read()) is not None:
            self._backlog.add(frames, now_s)
            now_s = self._clock()

    def _take_in(self) -> None:
        """Updates keep their order, so those behind a bulky one wait while it is parsed."""
        backlog, now_s = self._backlog, self._clock()
        end_s = now_s + _SLICE_S
        if dropped := backlog.shed(now_s):
            self._runner.describer.counters["overflowed"] += dropped
            self._state_log.warn(
                "overflow", "Updates come faster than they can be read. Send fewer or smaller ones.", now_s
            )
        if self._parsing is not None and self._parsing[0].done():
            (parsed, frames), self._parsing = self._parsing, None
            self._update(frames, now_s, parsed)
            now_s = self._clock()
        while backlog and now_s < end_s and self._parsing is None:
            self._parse(backlog.take(), now_s)
            now_s = self._clock()

    def _parse(self, frames: list[bytes], now_s: float) -> None:
        if is_bulky(frames):
            self._parsing = self._parser.submit(frames), frames
        else:
            self._update(frames, now_s)

    def _update(self, frames: list[bytes], now_s: float, parsed: Future[Update | Result] | None = None) -> None:
        try:
            update = parse_update(frames, self._shape, self._tracking) if parsed is None else parsed.result()
            self._runner.update(update, now_s)
        except InputError as error:
            self._runner.reject(str(error), now_s, frames)
            self._state_log.rejected("an update", str(error), now_s)
            error.__traceback__ = None  # with a future it makes a cycle, which would keep the frames in memory

    def _publish(self, state: State | None) -> None:
        if state is not None:
            body = to_json(state, inf_nan_mode="null")
            self._sockets.state.send(b"state", _MORE)
            self._sockets.state.send(body)
            self._desk.state, now_s = state, self._clock()
            if self._sockets.udp is not None:
                self._sockets.udp.state = body
            self._state_log.follow(state, now_s)
            self._service.feed_watchdog(now_s)
            self._runner.describer.epoch_s = time.time() - self._clock()  # the system's clock may have been stepped
