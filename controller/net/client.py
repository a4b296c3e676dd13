"""A small client of the daemon."""

import json
import math
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, Self

import numpy as np
import zmq
from numpy.typing import ArrayLike

from pinchloop.controller.config.rig import Rig
from pinchloop.controller.inputs.errors import InputError
from pinchloop.controller.messages.incoming import CommandName, parse_update
from pinchloop.controller.messages.state import Reply, State
from pinchloop.controller.net import endpoints

_STALE_S = 0.25  # after so long unread, a subscription may hold a backlog that takes a while to flow in


class Client:
    """Talks to the daemon that `rig` describes, with its keys if it has any. Use one per thread.

    Every method raises `TimeoutError` if the daemon is not there, and `InputError` for what it would refuse.
    """

    def __init__(self, rig: Rig | None = None) -> None:
        self._rig = rig or Rig()
        self._keys: tuple[bytes, bytes, bytes] | None = None
        if (keys := self._rig.network.keys) is not None:
            daemon, _ = endpoints.read_key(Path(keys, endpoints.DAEMON_PUBLIC), secret=False)
            self._keys = daemon, *endpoints.read_key(Path(keys, endpoints.CLIENT_SECRET), secret=True)
        self._context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
        self._updates: zmq.Socket[bytes] | None = None
        self._states: zmq.Socket[bytes] | None = None
        self._heard = False
        self._read_s = self._redial_s = -math.inf
        self._seq = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        if self._updates is not None:
            self._updates.close(linger=500)
        self._context.destroy()

    def send_positions(
        self,
        users: Mapping[Any, ArrayLike],
        *,
        gone: Iterable[str | int] = (),
        t: float | None = None,
        source: str | None = None,
        timeout_s: float = 5,
    ) -> int:
        """Report where users are, and return the update's `seq`.

        users: each id's (x, y) or (x, y, z), in the frame that [tracking] gives: by default the rig's, in metres
        t: when they were there, in seconds on the source's clock. The default is `time.time()`.
        source: names this sender, where there are several
        """
        reports = []
        for name, position in users.items():
            xyz = np.asarray(position, float)
            if xyz.shape not in ((2,), (3,)):
                raise InputError(f"A position has shape {xyz.shape}. Give (x, y) or (x, y, z).")
            reports.append({"id": name, **dict(zip("xyz", xyz.tolist(), strict=False))})
        return self._send({"type": "positions", "users": reports, "gone": list(gone)}, [], t, source, timeout_s)

    def send_csi(
        self,
        users: Iterable[str | int],
        gain: ArrayLike,
        *,
        slots: Sequence[int | None] | None = None,
        noise_var: ArrayLike | None = None,
        t: float | None = None,
        source: str | None = None,
        timeout_s: float = 5,
    ) -> int:
        """Report measured gains g, before √P/σ, and return the update's `seq`.

        gain: [M, K] at `slots`, or else the whole [M, L, K] table
        noise_var: one number, or one per waveguide. With it, `gain` is as received, in any unit.
        """
        names, array = list(users), np.asarray(gain, "<c16")
        count, length = self._rig.geometry.enabled.shape
        shape = (count, length, len(names)) if slots is None else (count, len(names))
        if array.shape != shape:
            raise InputError(f"gain has shape {array.shape}. Give {shape} for this rig and these users.")
        message = {"type": "csi", "users": names, "slots": slots, "dtype": "complex128"}
        noise = {} if noise_var is None else {"noise_var": noise_var}
        return self._send(message | noise, [array.tobytes()], t, source, timeout_s)

    def send_result(
        self, values: Mapping[str, float], *, t: float | None = None, source: str | None = None, timeout_s: float = 5
    ) -> int:
        """Report what the lab measured, such as `{"evm_db": -19.5}`, and return the message's `seq`."""
        return self._send({"type": "result", "values": dict(values)}, [], t, source, timeout_s)

    def state(self, timeout_s: float = 5) -> State:
        """The newest state that this client has not yet seen."""
        end_s = time.monotonic() + max(timeout_s, 0)
        while True:
            states = self._subscription()
            arrived = states.poll(math.ceil(1e3 * max(min(end_s, self._redial_s) - time.monotonic(), 0)))
            self._read_s = time.monotonic()
            if arrived:
                break
            if self._read_s >= end_s:
                raise self._silence(self._rig.network.state, timeout_s)
        self._redial_s = self._read_s + endpoints.PATIENCE_MS / 1e3
        frames = states.recv_multipart()
        while states.poll(0):
            frames = states.recv_multipart()
        state: State = json.loads(frames[-1])
        return state

    def _subscription(self) -> zmq.Socket[bytes]:
        """State is its own heartbeat: after a silence, the daemon's machine may have lost power, so dial again."""
        now_s = time.monotonic()
        if self._states is None or now_s - self._read_s > _STALE_S or now_s >= self._redial_s:
            if self._states is not None:
                self._states.close()
            self._states = self._connect(zmq.SUB, self._rig.network.state)
            self._states.subscribe(b"state")
            self._redial_s = now_s + endpoints.PATIENCE_MS / 1e3
        return self._states

    def wait_for(self, condition: Callable[[State], object], timeout_s: float = 30) -> State:
        """The next state for which `condition` is true."""
        end_s = time.monotonic() + timeout_s
        state = self.state(timeout_s)
        while not condition(state):
            if time.monotonic() > end_s:
                raise TimeoutError(f"The condition is still false after {timeout_s:g} s. The last state: {state}")
            state = self.state(timeout_s)
        return state

    def command(self, name: CommandName, slots: Sequence[int | None] | None = None, timeout_s: float = 2) -> State:
        """Send a command, and return the state just after it. `slots` goes with "move"."""
        return self._ask({"command": name} if slots is None else {"command": name, "slots": slots}, timeout_s)

    def mark(self, label: str, timeout_s: float = 2) -> State:
        """Note in the recording and in state that something happened just now."""
        return self._ask({"command": "mark", "label": label}, timeout_s)

    def set_policy(self, name: str, timeout_s: float = 2) -> State:
        """Change to a built-in policy, or to one that the daemon's rig file lists."""
        return self._ask({"command": "policy", "name": name}, timeout_s)

    def _ask(self, command: dict[str, Any], timeout_s: float) -> State:
        # A socket of its own, so that a command which timed out is not delivered when the daemon comes back.
        with self._connect(zmq.REQ, self._rig.network.commands) as socket:
            socket.send(_json(command))
            if not socket.poll(math.ceil(1e3 * max(timeout_s, 0))):
                raise self._silence(self._rig.network.commands, timeout_s)
            reply: Reply = json.loads(socket.recv())
        if not reply["ok"]:
            raise InputError(reply["error"])
        return reply["state"]

    def _send(
        self, message: dict[str, Any], binary: list[bytes], t: float | None, source: str | None, timeout_s: float
    ) -> int:
        message |= {"seq": self._seq + 1, "t": time.time() if t is None else t}
        frames = [_json(message if source is None else message | {"source": source}), *binary]
        parse_update(frames, self._rig.geometry.enabled.shape, self._rig.tracking)
        self.send_frames(frames, timeout_s)
        self._seq += 1
        return self._seq

    def send_frames(self, frames: Sequence[bytes], timeout_s: float = 5) -> None:
        """Send an update as it stands, unchecked: for fields that the other methods leave out."""
        if self._updates is None:
            # An XPUB hears the daemon subscribe and leave. A PUB would lose its first updates in silence.
            self._updates = self._connect(zmq.XPUB, self._rig.network.updates)
        while self._updates.poll(0 if self._heard else math.ceil(1e3 * max(timeout_s, 0))):
            self._heard = self._updates.recv().startswith(b"\1")
        if not self._heard:
            raise self._silence(self._rig.network.updates, timeout_s)
        self._updates.send_multipart(frames)

    def _connect(self, kind: int, endpoint: str) -> zmq.Socket[bytes]:
        address = endpoints.dial_address(endpoint)
        socket = endpoints.new_socket(self._context, kind, address)
        if kind == zmq.XPUB:
            socket.immediate = True  # nothing queues for a daemon that is gone
            endpoints.keep_alive(socket)
        if self._keys is not None:
            socket.curve_serverkey, socket.curve_publickey, socket.curve_secretkey = self._keys
        try:
            socket.connect(address)
        except zmq.ZMQError as error:
            socket.close()
            raise InputError(f"Cannot dial {endpoint}: {zmq.strerror(error.errno or 0)}. Check [network].") from None
        return socket

    def _silence(self, endpoint: str, timeout_s: float) -> TimeoutError:
        return TimeoutError(
            f"No daemon answered at {endpoint} in {timeout_s:g} s. "
            "Start `pinchloop run`, and use the same rig file and keys as it does."
        )


def _json(message: Mapping[str, Any]) -> bytes:
    def plain(value: Any) -> Any:
        if isinstance(value, np.ndarray | np.generic):
            return value.tolist()
        raise InputError(f"A message cannot hold a {type(value).__name__}. Give strings, numbers and lists.")

    return json.dumps(message, default=plain).encode()
