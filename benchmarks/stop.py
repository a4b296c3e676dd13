"""How long `stop` takes to be answered and to reach the boards, under the heaviest inputs inside the limits.

`python -m benchmarks.stop [WORD]` runs the cases whose names hold WORD. It needs about 3 GB of memory.
"""

import json
import random
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import zmq

from benchmarks.processes import PROCESSES, board, daemon, free_endpoints, running, write_rig
from pinchloop import Client
from pinchloop.drivers.serial.protocol import Command

TARGET_MS = 25
ROUNDS = 8
LARGEST = {"count": 16, "slots": 4096}
"""With 256 users, its table has the 2²⁴ entries that are the limit."""
HOG = "import re\ndef choose(view):\n    re.match('(a+)+$', 'a' * 99 + 'b')  # it never returns, and keeps the GIL\n"

Messages = Iterator[list[bytes]]


def positions(users: int) -> Messages:
    while True:
        places = [{"id": k, "x": random.uniform(0, 30), "y": random.uniform(-5, 5)} for k in range(users)]
        yield [json.dumps({"type": "positions", "users": places}).encode()]


def csi(shape: tuple[int, ...], binary: bool, **fields: Any) -> list[bytes]:
    gain = 1e-4 * np.random.default_rng(0).normal(size=(*shape, 2))
    head = {"type": "csi", "users": list(range(shape[-1])), **fields}
    if binary:
        return [json.dumps(head | {"dtype": "complex64"}).encode(), gain.astype("<f4").tobytes()]
    return [json.dumps(head | {"re": gain[..., 0].tolist(), "im": gain[..., 1].tolist()}).encode()]


def tables(shape: tuple[int, ...], binary: bool) -> Messages:
    frames = csi(shape, binary)
    while True:
        yield frames


def newcomers() -> Messages:
    """At each of these counts, the store of measurements has to grow."""
    for users in (16, 17, 33, 65, 128, 129, 200, 256):
        yield csi((16, users), binary=True, slots=[0] * 16)


class Case(NamedTuple):
    name: str
    messages: Callable[[], Messages]
    waveguides: dict[str, int]
    policy: str = "adaptive"
    transmitters: str = "locked"


CASES = [
    Case("4 users on the default rig", partial(positions, 4), {}),
    Case("An own policy that hangs", partial(positions, 4), {}, "hog.py:choose"),
    Case("A JSON table of 13 MiB", partial(tables, (16, 512, 35), False), {"count": 16, "slots": 512}),
    Case("A binary table of 15.5 MiB", partial(tables, (16, 4096, 31), True), LARGEST),
    Case("CSI of ever more users, past the 129th", newcomers, LARGEST),
    *(
        Case(f"256 users on 16 × 4,096, {policy}", partial(positions, 256), LARGEST, policy)
        for policy in ("adaptive", "tiered", "cas", "greedy", "beam")
    ),
    Case("256 users on 16 × 4,096, own", partial(positions, 256), LARGEST, "idle.py:choose"),
    Case("256 users on 4 × 300, exact", partial(positions, 256), {"count": 4, "slots": 300}, "exact"),
    Case("256 users on 64 × 1,024", partial(positions, 256), {"count": 64, "slots": 1024}),
    Case("CSI of ever more steered users", newcomers, LARGEST, transmitters="steered"),
]


def echo(endpoint: str) -> None:
    """The baseline, which shows what the machine's own load costs."""
    socket = zmq.Context().socket(zmq.REP)
    socket.bind(endpoint)
    while True:
        socket.send(socket.recv())


def ask_ms(socket: zmq.Socket[bytes]) -> float:
    asked_s = time.monotonic()
    socket.send(b'{"command": "stop"}')
    socket.recv()
    return 1e3 * (time.monotonic() - asked_s)


def measure(case: Case, folder: Path, bare: zmq.Socket[bytes]) -> tuple[list[float], list[float], list[float]]:
    """Times to the answer, to the wire and to the echo. After each message, stops come until the loop is through.

    Only the first of them finds the board running, and so goes on the wire.
    """
    answers, wires, echoes, stopped_s = [], [], [], PROCESSES.Value("d", 0.0)
    rig_file = write_rig(
        folder / "rig.toml",
        link := folder / "board",
        waveguides=case.waveguides,
        radio={"transmitters": case.transmitters},
        control={"policy": case.policy},
        tracking={"user_timeout_s": 600},
    )
    with ExitStack() as stack:
        stack.enter_context(running(board, rig_file, link, Command.STOP, stopped_s))
        ours = stack.enter_context(daemon(rig_file, "--record", folder / "run.mcap", "--force"))
        client, stops = stack.enter_context(Client(ours.rig)), stack.enter_context(bare.context.socket(zmq.REQ))
        stops.connect(ours.rig.network.commands)
        client.wait_for(lambda state: state["boards"][0]["online"])
        ask_ms(stops)
        busy_s = 0.01
        for count, frames in zip(range(1, ROUNDS + 1), case.messages(), strict=False):
            client.wait_for(lambda state: state["boards"][0]["stopped"], 60)  # or the next wait could end on old news
            client.command("resume", timeout_s=60)
            client.wait_for(lambda state: not state["boards"][0]["stopped"], 60)
            client.send_frames(frames)
            sent_s = time.monotonic()
            time.sleep(random.uniform(0.1, 0.9) * busy_s)
            asked_s = time.monotonic()
            while True:
                answers.append(ask_ms(stops))
                echoes.append(ask_ms(bare))
                try:
                    if client.state(0.005)["counters"]["updates"] == count and stopped_s.value > asked_s:
                        break
                except TimeoutError:
                    pass
            busy_s = min(time.monotonic() - sent_s, 1)
            wires.append(1e3 * (stopped_s.value - asked_s))
        client.command("resume", timeout_s=60)
    return answers, wires, echoes


def main() -> None:
    random.seed(0)
    endpoint, word = free_endpoints()["commands"], sys.argv[1] if sys.argv[1:] else ""
    print(f"The longest times in ms, with recording on. The target is {TARGET_MS}.")
    print(f"{'':<42}{'stops':>6}{'answer':>8}{'wire':>8}{'bare echo':>11}")
    with tempfile.TemporaryDirectory() as folder, running(echo, endpoint), zmq.Context() as context:
        Path(folder, "hog.py").write_text(HOG)
        Path(folder, "idle.py").write_text("def choose(view):\n    return None\n")
        with context.socket(zmq.REQ) as bare:
            bare.connect(endpoint)
            ask_ms(bare)
            for case in (case for case in CASES if word in case.name):
                answers, wires, echoes = measure(case, Path(folder), bare)
                times = f"{max(answers):8.1f}{max(wires):8.1f}{max(echoes):11.1f}"
                print(f"{case.name:<42}{len(answers):6}{times}", flush=True)


if __name__ == "__main__":
    main()
