"""`pinchloop.Emulator`: an emulated lab in real time, for users' own integration tests."""

import socket
import sys
import tempfile
from collections.abc import Mapping
from contextlib import ExitStack, closing
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import tomli_w
from numpy.typing import ArrayLike

from pinchloop.controller.config.rig import Rig
from pinchloop.controller.inputs.errors import InputError
from pinchloop.controller.net.client import Client
from pinchloop.drivers.discovery.registry import BUILT_IN
from pinchloop.sim.lab.boards import Boards
from pinchloop.sim.lab.child import Child
from pinchloop.sim.lab.users import UsersAt, Walkers, standing

if TYPE_CHECKING:
    from pinchloop.sim.lab.publisher import Publisher


class Emulator:
    """A context manager that serves a rig's boards, with the pinches parked and homed.

    The rig may be a lab's real one. Its ports, endpoints and keys are replaced, so a test cannot reach the real thing.
    A board whose port is a socket:// URL is served on a loopback port, and any other on a pty.
    """

    rig: Rig
    """The rig for a daemon or a `Client`: the emulated boards' ports, and free loopback endpoints. Set on entering."""
    rig_file: Path
    """The same as a file, for `pinchloop run` and the other commands."""

    def __init__(self, rig: Rig | None = None) -> None:
        if not isinstance(rig, Rig | None):
            raise InputError(f"Emulator takes a Rig, not a {type(rig).__name__}. Read a file with Rig.load(path).")
        self._given = rig or Rig()
        self._open: Boards | None = None

    def __enter__(self) -> Self:
        if self._open is not None:
            raise RuntimeError("This emulator is running already.")
        sections = self._given.model_dump(exclude_unset=True, exclude_none=True)
        if placed := self._given.control.beside(Path.cwd()):  # the rig file will lie in another folder
            sections["control"] |= placed
        tables = sections["boards"] = sections.get("boards") or [{}]
        places = [0 if table.get("port", "").startswith("socket://") else None for table in tables]
        with ExitStack() as stack:
            boards = stack.enter_context(Boards(self._given, places))
            for table, server in zip(tables, boards.servers, strict=True):
                table.pop("options", None)
                table["port"] = server.port
                if table.get("driver") not in BUILT_IN:
                    table["driver"] = "serial"
            sections["network"] = _free_endpoints(stack)
            self.rig = Rig(**sections)
            self.rig_file = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="pinchloop-")), "rig.toml")
            self.rig_file.write_text(tomli_w.dumps(sections), encoding="utf-8")
            self._controlling = stack.enter_context(ExitStack())
            self._stack = stack.pop_all()
        self._open, self._faulty = boards, False
        self._publisher: Publisher | None = None
        return self

    def __exit__(self, *_: object) -> None:
        self._open = None
        self._stack.close()

    def start_daemon(self) -> Client:
        """Start `pinchloop run` on this lab, in place of any started before, and return a client of it.

        It returns once the daemon answers and, unless a fault was injected before, has its boards online.
        Both last until the emulator exits. What the daemon logs goes to this process's `logging`.
        """
        self._boards()
        self._controlling.close()
        daemon = self._controlling.enter_context(closing(daemon_of(self.rig_file)))
        daemon.await_ready()
        client = self._controlling.enter_context(Client(self.rig))
        client.wait_for(lambda state: self._faulty or all(board["online"] for board in state["boards"]))
        return client

    def pinch_x_m(self) -> list[float]:
        """Each pinch's true x just now, in transit too. NaN while it is dark."""
        x_m = self._boards().pinch_x_m()
        if self.rig.emulator.slot_error_m:
            from pinchloop.sim.world.radio import Radio

            x_m = Radio(self.rig).true_x_m(np.array([x_m]))[0].tolist()
        return x_m

    def inject(self, fault: str, *, board: int = 0) -> None:
        """Set off a fault such as "unplug", "jam:2" or "reboot@1.5". "repair" ends all of a board's faults."""
        self._boards().server(board).inject(fault)
        self._faulty = True

    def stand(self, users: Mapping[Any, ArrayLike]) -> None:
        """From now on these users, and no others, stand in the room, and the [emulator] sensors report them.

        users: each id's (x, y) or (x, y, z), in metres
        """
        self._show(standing(users))

    def walk(self, users: int = 4, *, speed_m_s: float = 1.0) -> None:
        """From now on this many users (u0, u1, …), and no others, walk about, and the sensors report them."""
        self._show(Walkers(self._given, users, speed_m_s))

    def _show(self, users_at: UsersAt) -> None:
        from pinchloop.sim.lab.publisher import Publisher  # the radio loads numba, which boards alone do not need

        pinch_x_m = self._boards().pinch_x_m
        if self._publisher is None:
            self._publisher = Publisher(self.rig, users_at, pinch_x_m).start()
            self._stack.callback(self._publisher.close)
        self._publisher.users_at = users_at

    def _boards(self) -> Boards:
        if self._open is None:
            raise RuntimeError("The emulator is not running. Use it inside `with pinchloop.Emulator() as emulator:`.")
        return self._open


def daemon_of(rig_file: Path) -> Child:
    """`pinchloop run`. It keeps its holds beside the rig file, in the emulator's folder, so that they go with it."""
    return Child("run", str(rig_file), ready="Ready", variables={"XDG_STATE_HOME": str(rig_file.parent)})


def _free_endpoints(stack: ExitStack) -> dict[str, str]:
    """Linux lets the daemon bind a port that we hold without listening, and meanwhile gives it to nobody else."""
    with ExitStack() as briefly:
        endpoints = {}
        for key in ("updates", "state", "commands"):
            holder = (stack if sys.platform == "linux" else briefly).enter_context(socket.socket())
            holder.bind(("127.0.0.1", 0))
            holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            endpoints[key] = f"tcp://127.0.0.1:{holder.getsockname()[1]}"
        return endpoints
