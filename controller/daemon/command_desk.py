"""The thread that takes commands. It carries out a stop itself, so nothing that keeps the loop busy can delay one."""

import threading
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import zmq
from pydantic_core import to_json

from pinchloop.controller.config.control import Control
from pinchloop.controller.daemon.bell import Bell
from pinchloop.controller.daemon.hold_keeper import HoldKeeper
from pinchloop.controller.daemon.sockets import receive
from pinchloop.controller.daemon.system import outrank_the_loop
from pinchloop.controller.inputs.errors import InputError
from pinchloop.controller.loop.boards import Boards
from pinchloop.controller.messages.incoming import Command, parse_command
from pinchloop.controller.messages.state import Reply, State

_STOP_PATIENCE_S = 0.005
"""How long a stop's reply waits for the loop, and for the disk to sync."""
_PLACING_PATIENCE_S = 0.012
"""How long it waits for the hold's file to be there at all."""
_DISK_PATIENCE_S = 0.5
"""How long the reply to a move or a resume waits for the disk."""
_TICK_MS = 20
_MOST_WAITING = 256
_POLLIN = int(zmq.POLLIN)


@dataclass(eq=False)
class Order:
    envelope: list[bytes]
    command: Command | InputError
    came_s: float
    reply: Reply | None = None
    replied_s: float = 0.0

    @property
    def name(self) -> str | None:
        return self.command["command"] if isinstance(self.command, dict) else None


class CommandDesk:
    """Every command joins `orders`, a stop too, and `ring` is called. The loop takes them in turn, and `answer`s."""

    def __init__(
        self,
        socket: zmq.Socket[bytes],
        boards: Boards,
        holds: HoldKeeper | None,
        clock: Callable[[], float],
        ring: Callable[[], None],
    ) -> None:
        self._socket, self._boards, self._holds, self._clock, self._ring = socket, boards, holds, clock, ring
        self.orders: deque[Order] = deque()
        self.state: State | None = None
        """The loop's latest."""
        self.failure: BaseException | None = None
        """What ended the thread. The daemon must not go on without it."""
        self._unanswered: list[Order] = []
        self._bell, self._closing = Bell(), False

    def start(self, control: Control) -> None:
        """From here on, the socket is this thread's alone."""
        self._thread = threading.Thread(target=self._serve, args=(control,), name="commands", daemon=True)
        self._thread.start()

    def answer(self, order: Order, reply: Reply) -> None:
        order.replied_s, order.reply = self._clock(), reply
        self._bell.ring()

    def close(self) -> None:
        self._closing = True
        self._bell.ring()
        self._thread.join()
        self._bell.close()

    def _serve(self, control: Control) -> None:
        outrank_the_loop(control)
        watched: list[tuple[Any, int]] = [(self._socket, _POLLIN), (self._bell.fileno(), _POLLIN)]
        try:
            while not self._closing:
                for source, _ in zmq.zmq_poll(watched, 1 if self._unanswered else _TICK_MS):
                    if source is not self._socket:
                        self._bell.hush()
                    elif (frames := receive(self._socket)) is not None:
                        self._take(frames)
                if (now_s := self._clock()) > self._boards.wake_s + _TICK_MS / 1e3:
                    self._boards.poll(now_s)  # the loop is busy, and a link that is left alone times out
                    self._ring()
                self._reply_in_turn(now_s)
        except BaseException as error:
            self.failure = error
            self._ring()

    def _take(self, frames: list[bytes]) -> None:
        start = frames.index(b"") + 1 if b"" in frames[:-1] else 1  # the sender's envelope ends here
        try:
            order = Order(frames[:start], parse_command(frames[start:]), self._clock())
        except InputError as error:
            order = Order(frames[:start], InputError(str(error)), self._clock())  # the first one holds on to the frames
        if len(self.orders) >= _MOST_WAITING and order.name != "stop":
            self._send(order, {"ok": False, "error": "Too many commands wait. Await each reply before the next."})
        elif len(self.orders) >= _MOST_WAITING and self.orders[-1].name == "stop":
            self._send(order, self._stopped())
        else:
            if order.name == "stop":
                self._boards.halt(order.came_s)
            self._unanswered.append(order)
            self.orders.append(order)
            self._ring()

    def _reply_in_turn(self, now_s: float) -> None:
        """Each sender gets its replies in the order of its commands."""
        behind, unanswered = set(), []
        for order in self._unanswered:
            if order.envelope[0] not in behind and self._is_due(order, now_s):
                self._send(order, order.reply or self._stopped())
            else:
                behind.add(order.envelope[0])
                unanswered.append(order)
        self._unanswered = unanswered

    def _is_due(self, order: Order, now_s: float) -> bool:
        holds, waited_s = self._holds, now_s - order.came_s
        settled = holds is None or holds.settled
        if order.name == "stop":
            placed = holds is None or holds.placed or waited_s > _PLACING_PATIENCE_S
            return placed and (waited_s > _STOP_PATIENCE_S or (settled and order.reply is not None))
        if order.reply is None:
            return False
        return settled or order.name not in ("move", "resume") or now_s - order.replied_s > _DISK_PATIENCE_S

    def _stopped(self) -> Reply:
        """The loop's latest state, with what a stop changes in it."""
        assert self.state is not None
        state = self.state.copy()
        state["status"], state["target"] = "stopped", [None] * len(state["target"])
        state["method"], state["optimal"] = None, False
        return {"ok": True, "state": state}

    def _send(self, order: Order, reply: Reply) -> None:
        problem = self._holds and self._holds.problem
        if problem and "state" in reply and problem not in reply["state"]["problems"]:  # it is newer than the state
            reply["state"] = reply["state"].copy()
            reply["state"]["problems"] = [*reply["state"]["problems"], problem]
        self._socket.send_multipart([*order.envelope, to_json(reply, inf_nan_mode="null")])
