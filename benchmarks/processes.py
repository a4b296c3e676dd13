"""A daemon and a board in processes of their own, for the benchmarks that measure one."""

import json
import multiprocessing
import os
import select
import socket
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from multiprocessing.sharedctypes import Synchronized
from pathlib import Path
from typing import Any

from pinchloop import Rig
from pinchloop.drivers.serial.framing import Decoder, Frame
from pinchloop.drivers.serial.protocol import Command
from pinchloop.sim.boards import emulated_board
from pinchloop.sim.boards.ports import PtyPort

PINCHLOOP = [sys.executable, "-m", "pinchloop"]
PROCESSES = multiprocessing.get_context("spawn")


def free_endpoints() -> dict[str, str]:
    with ExitStack() as stack:
        ports = [stack.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()[1] for _ in range(3)]
    return {key: f"tcp://127.0.0.1:{port}" for key, port in zip(("updates", "state", "commands"), ports, strict=True)}


def write_rig(path: Path, board: Path, **sections: dict[str, Any]) -> Path:
    tables = {f"[{name}]": keys for name, keys in sections.items()}
    tables |= {"[network]": free_endpoints(), "[[boards]]": {"port": str(board)}}
    lines = [[heading, *(f"{k} = {json.dumps(v)}" for k, v in keys.items())] for heading, keys in tables.items()]
    path.write_text("\n".join(line for table in lines for line in table))
    return path


@dataclass
class Running:
    process: subprocess.Popen[bytes]
    rig: Rig
    ready_s: float

    def memory_mb(self) -> float:
        pages = int(Path(f"/proc/{self.process.pid}/statm").read_text().split()[1])
        return pages * os.sysconf("SC_PAGE_SIZE") / 1e6

    def handles(self) -> int:
        return len(list(Path(f"/proc/{self.process.pid}/fd").iterdir()))


@contextmanager
def running(target: Any, *args: Any) -> Iterator[None]:
    process = PROCESSES.Process(target=target, args=args, daemon=True)
    process.start()
    try:
        yield
    finally:
        process.kill()
        process.join()


def board(rig_file: Path, link: Path, watched: Command, came_s: "Synchronized[float]") -> None:
    """An emulated board on a pty, which notes when each `watched` command comes, but for repeats of a stop."""
    rig, port, decoder = Rig.load(rig_file), PtyPort(link), Decoder()
    device = emulated_board(rig.wiring()[0][1], rig.geometry.parked_slots())
    port.plug()
    if watched == Command.MOVE:
        os.nice(19)  # a real board takes none of the host's time
    stopped = False
    while True:
        select.select(port.descriptors(), [], [], min(max(device.wake_s - time.monotonic(), 0), 1))
        now_s, data = time.monotonic(), port.read()
        for kind in [frame.type for frame in decoder.feed(data) if isinstance(frame, Frame)]:
            if kind == watched and not stopped:
                came_s.value = now_s
            stopped = kind == Command.STOP or (stopped and kind != Command.RESUME)
        device.receive(data, now_s)
        port.write(device.transmit(now_s))


@contextmanager
def child(command: list[Any], **options: Any) -> Iterator[subprocess.Popen[bytes]]:
    with subprocess.Popen(command, **options) as process:
        try:
            yield process
        finally:
            process.terminate()


@contextmanager
def daemon(rig_file: Path, *args: Any) -> Iterator[Running]:
    log, start_s = rig_file.with_suffix(".log"), time.monotonic()
    env = os.environ | {"XDG_STATE_HOME": str(rig_file.parent)}
    with log.open("w") as file, child([*PINCHLOOP, "run", rig_file, *args], stderr=file, env=env) as process:
        while "Ready" not in log.read_text():
            if process.poll() is not None:
                sys.exit(log.read_text())
            time.sleep(0.005)
        yield Running(process, Rig.load(rig_file), time.monotonic() - start_s)
