"""The daemon's main loop: wait, obey commands, take in updates, decide, publish."""

import logging
import signal
import socket
import time
from collections.abc import Container, Sequence
from contextlib import ExitStack, closing, suppress
from functools import partial

import zmq
from pydantic_core import to_json

from pinchloop.controller import search
from pinchloop.controller.config.rig import Rig
from pinchloop.controller.daemon.backlog import Backlog
from pinchloop.controller.daemon.signals import on_ending
from pinchloop.controller.daemon.sockets import Sockets, receive
from pinchloop.controller.daemon.state_log import StateLog
from pinchloop.controller.daemon.system import ServiceManager, favour_this_thread
from pinchloop.controller.daemon.waiting import Waiter
from pinchloop.controller.daemon.worker import ThreadWorker
from pinchloop.controller.inputs.errors import InputError
from pinchloop.controller.loop.runner import HEARTBEAT_S, Journal, Runner
from pinchloop.controller.messages.incoming import parse_command, parse_update
from pinchloop.controller.messages.state import Reply, State
from pinchloop.drivers.interface.board import Driver

log = logging.getLogger(__name__)

_SLICE_S = 0.02
"""Under a flood, commands and boards get their turn this often."""
_COMMANDS_A_TURN = 64
_MORE, _EVENTS = int(zmq.SNDMORE), int(zmq.EVENTS)


class Daemon:
    def __init__(self, rig: Rig, sockets: Sockets, drivers: Sequence[Driver], recorder: Journal | None) -> None:
        self._rig, self._sockets, self._drivers, self._recorder = rig, sockets, drivers, recorder
        self._shape = rig.geometry.enabled.shape
        self._backlog, self._waiter = Backlog(), Waiter(rig.control, self._clock)
        self._state_log, self._service = StateLog(), ServiceManager()
        self._start_s = time.monotonic()
        self._leaving = False

    def serve(self) -> None:
        """Run until SIGINT or SIGTERM. Only the main thread may call it."""
        with ExitStack() as stack:
            self._bell, self._ear = map(stack.enter_context, socket.socketpair())
            self._bell.setblocking(False)
            stack.callback(signal.set_wakeup_fd, signal.set_wakeup_fd(self._bell.fileno()))
            on_ending(self._leave)
            worker = stack.enter_context(closing(ThreadWorker(self._ring)))
            make = partial(Runner, rate=search.measure_rate(), epoch_s=time.time() - self._clock())
            self._runner = make(self._rig, self._drivers, worker, self._clock, recorder=self._recorder)
            favour_this_thread(self._rig.control)
            self._step()
            log.info("Ready: policy %s, %s.", self._rig.control.policy, self._sockets)
            self._service.notify(b"READY=1")
            stack.callback(self._service.notify, b"STOPPING=1")
            while not self._leaving:
                self._turn()

    def _clock(self) -> float:
        return time.monotonic() - self._start_s

    def _leave(self, *_: object) -> None:
        self._leaving = True

    def _ring(self) -> None:
        with suppress(OSError):
            self._bell.send(b"!")

    def _turn(self) -> None:
        sockets, ear = self._sockets, self._ear.fileno()
        quiet = {fd: index for index, driver in enumerate(self._drivers) if (fd := driver.fileno()) is not None}
        until_s = 0.0 if self._backlog else min(self._runner.wake_s, self._clock() + HEARTBEAT_S)
        for source in self._waiter.wait([ear, sockets.commands, *sockets.updates, *quiet], until_s):
            if source is sockets.commands:
                self._obey()
            elif source in sockets.updates:
                self._drain(source)
            elif source == ear:
                self._ear.recv(4096)
            else:
                del quiet[source]
        if self._backlog:
            self._take_in()
        if not self._leaving:
            self._step(quiet.values())

    def _obey(self) -> None:
        for _ in range(_COMMANDS_A_TURN):
            if (frames := receive(self._sockets.commands)) is None:
                return
            start = frames.index(b"") + 1 if b"" in frames[:-1] else 1  # the sender's envelope ends here
            reply: Reply
            try:
                self._runner.command(parse_command(frames[start:]), self._clock())
            except InputError as error:
                self._reject("a command", error)
                reply = {"ok": False, "error": str(error)}
            else:
                state = self._step()
                assert state is not None, "a command makes state due"
                reply = {"ok": True, "state": state}
            self._sockets.commands.send_multipart([*frames[:start], to_json(reply, inf_nan_mode="null")])

    def _drain(self, source: zmq.Socket[bytes]) -> None:
        now_s = self._clock()
        end_s = now_s + _SLICE_S
        self._waiter.note_update(now_s)
        while now_s < end_s and (frames := receive(source)) is not None:
            self._backlog.append((now_s, frames))
            if len(self._backlog) == 1 and not source.get(_EVENTS):  # the usual case, and cheaper than a failed read
                return
            now_s = self._clock()

    def _take_in(self) -> None:
        backlog, now_s = self._backlog, self._clock()
        end_s = now_s + _SLICE_S
        if dropped := backlog.shed(now_s):
            self._runner.describer.counters["overflowed"] += dropped
            self._state_log.warn(
                "overflow", "Updates come faster than they can be read. Send fewer or smaller ones.", now_s
            )
        while backlog and now_s < end_s:
            _, frames = backlog.popleft()
            try:
                self._runner.update(parse_update(frames, self._shape, self._rig.tracking), now_s)
            except InputError as error:
                self._reject("an update", error)
            now_s = self._clock()

    def _reject(self, what: str, error: InputError) -> None:
        self._runner.reject(str(error), self._clock())
        self._state_log.rejected(what, str(error), self._clock())

    def _step(self, quiet: Container[int] = ()) -> State | None:
        if (state := self._runner.step(quiet)) is not None:
            body = to_json(state, inf_nan_mode="null")
            self._sockets.state.send(b"state", _MORE)
            self._sockets.state.send(body)
            now_s = self._clock()
            self._state_log.follow(state, now_s)
            self._service.feed_watchdog(now_s)
            self._runner.describer.epoch_s = time.time() - self._clock()  # the system's clock may have been stepped
        self._runner.tidy()
        return state
