"""The daemon's latency against a bare relay, its conduct under a flood, and its start-up."""

import json
import multiprocessing
import os
import select
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from multiprocessing.sharedctypes import Synchronized
from pathlib import Path
from typing import Any

import numpy as np
import zmq

from benchmarks.processes import Running, daemon, free_endpoints, write_rig
from pinchloop import Client, Rig
from pinchloop.drivers.serial.framing import Decoder, Frame
from pinchloop.drivers.serial.protocol import Command
from pinchloop.sim.boards import emulated_board

RATE_HZ, ROUNDS, ROUND_UPDATES = 500, 20, 500
FLOOD_HZ, FLOOD_S = 20_000, 15
_PROCESSES = multiprocessing.get_context("spawn")


def update(seq: int) -> bytes:
    """Four users who walk at 1 m/s, so that most updates move the pinches."""
    along_m = seq / RATE_HZ % 5
    users = [{"id": f"u{k}", "x": 2 + 7 * k + along_m, "y": 2.5 * k - 4} for k in range(4)]
    return json.dumps({"type": "positions", "seq": seq, "users": users}).encode()


def relay(endpoints: dict[str, str]) -> None:
    """The baseline: it receives and sends on, and neither parses nor decides."""
    context = zmq.Context()
    source, sink = context.socket(zmq.SUB), context.socket(zmq.PUB)
    source.subscribe(b"")
    source.bind(endpoints["updates"])
    sink.bind(endpoints["state"])
    while True:
        sink.send_multipart([b"state", source.recv()])


def board(link: Path, moved_s: "Synchronized[float]") -> None:
    """An emulated board on a pty, which notes when each MOVE comes."""
    from pinchloop.sim.boards.ports import PtyPort

    rig, port, decoder = Rig(), PtyPort(link), Decoder()
    device = emulated_board(rig.wiring()[0][1], rig.geometry.parked_slots())
    port.plug()
    os.nice(19)  # a real board takes none of the host's time
    while True:
        select.select(port.descriptors(), [], [], min(max(device.wake_s - time.monotonic(), 0), 1))
        now_s, data = time.monotonic(), port.read()
        if any(isinstance(frame, Frame) and frame.type == Command.MOVE for frame in decoder.feed(data)):
            moved_s.value = now_s
        device.receive(data, now_s)
        port.write(device.transmit(now_s))


def flood(endpoint: str, start_s: float) -> None:
    """Update n is due at start_s + n / FLOOD_HZ."""
    with zmq.Context() as context, context.socket(zmq.XPUB) as socket:
        socket.sndhwm = 0  # drop nothing, so that any lag shows
        socket.connect(endpoint)
        socket.recv()
        templates = [update(n).replace(b'"seq": %d' % n, b'"seq": %d') for n in range(1000)]
        for seq in range(FLOOD_HZ * FLOOD_S):
            if (early_s := start_s + seq / FLOOD_HZ - time.monotonic()) > 0:
                time.sleep(max(early_s, 2e-4))
            socket.send(templates[seq % 1000] % seq)


@contextmanager
def running(target: Any, *args: Any) -> Iterator[None]:
    process = _PROCESSES.Process(target=target, args=args, daemon=True)
    process.start()
    try:
        yield
    finally:
        process.kill()
        process.join()


class Peer:
    """Times updates to the daemon or the relay, the same way for both."""

    def __init__(self, context: zmq.Context[Any], updates: str, state: str) -> None:
        self.out, self.back = context.socket(zmq.PUB), context.socket(zmq.SUB)
        self.out.connect(updates)
        self.back.subscribe(b"")
        self.back.connect(state)
        self.back.rcvtimeo, self.seq, self.sent_s = 1000, 0, 0.0
        while not self.back.poll(50) or not json.loads(self.back.recv_multipart()[1])["seq"]:
            self.out.send(update(-1))

    def times_us(self, count: int) -> Iterator[float]:
        """Yields each time just before the next update is sent."""
        due_s = time.monotonic()
        for _ in range(count):
            self.seq += 1
            message, marks = update(self.seq), (b'"seq":%d,' % self.seq, b'"seq": %d,' % self.seq)
            while self.back.poll(0):
                self.back.recv_multipart()
            self.sent_s = time.monotonic()
            self.out.send(message)
            while True:
                body = self.back.recv_multipart()[1]
                now_s = time.monotonic()
                if marks[0] in body or marks[1] in body:
                    break
            due_s = max(due_s + 1 / RATE_HZ, now_s)
            time.sleep(max(due_s - time.monotonic(), 0))
            yield 1e6 * (now_s - self.sent_s)


def latency(ours: Running, moved_s: "Synchronized[float]") -> None:
    endpoints, network = free_endpoints(), ours.rig.network
    bare, full, serial = [], [], []
    with ExitStack() as stack:
        stack.enter_context(running(relay, endpoints))
        context = zmq.Context()
        stack.callback(context.destroy, 0)
        to_relay = Peer(context, endpoints["updates"], endpoints["state"])
        to_daemon = Peer(context, network.updates, network.state)
        for _ in range(ROUNDS):
            bare += to_relay.times_us(ROUND_UPDATES)
            for time_us in to_daemon.times_us(ROUND_UPDATES):
                full.append(time_us)
                if moved_s.value > to_daemon.sent_s:
                    serial.append(1e6 * (moved_s.value - to_daemon.sent_s))
    manner = "" if ours.rig.control.busy_wait else ", with busy_wait = false"
    print(f"Send to state, {len(full):,} updates at {RATE_HZ} a second, policy tiered{manner}")
    for name, share, target in (("median", 50, 2), ("p99", 99, 3)):
        a, b = np.percentile(full, share), np.percentile(bare, share)
        print(f"  {name:<7} {a:6.0f} µs, relay {b:5.0f} µs: {a / b:.2f} times (at most {target})")
    print(f"Send to first serial byte: median {np.median(serial):.0f} µs, p99 {np.percentile(serial, 99):.0f} µs")


def under_flood(ours: Running) -> None:
    start_s = time.monotonic() + 3
    ages_ms, stops_ms, memory_mb = [], [], []
    with Client(ours.rig) as client, running(flood, ours.rig.network.updates, start_s):
        before = client.state()["counters"]
        time.sleep(start_s + 1 - time.monotonic())
        for second in range(2, FLOOD_S):
            while time.monotonic() < start_s + second:
                seq = client.state()["seq"] or 0
                ages_ms.append(1e3 * (time.monotonic() - start_s - seq / FLOOD_HZ))
            asked_s = time.monotonic()
            assert client.command("stop")["status"] == "stopped"
            stops_ms.append(1e3 * (time.monotonic() - asked_s))
            client.command("resume")
            memory_mb.append(ours.memory_mb())
        dropped = client.state()["counters"]["overflowed"] - before["overflowed"]
    print(f"A flood of {FLOOD_HZ:,} updates a second for {FLOOD_S} s, of which {dropped:,} were dropped unread")
    print(f"  age of the update in state: median {np.median(ages_ms):.1f} ms, p99 {np.percentile(ages_ms, 99):.1f} ms")
    print(f"  stop answered in: median {np.median(stops_ms):.1f} ms, longest {max(stops_ms):.1f} ms")
    print(f"  memory: {memory_mb[0]:.1f} MB, then {memory_mb[-1]:.1f} MB")


def main() -> None:
    moved_s = _PROCESSES.Value("d", 0.0)
    with tempfile.TemporaryDirectory() as folder, running(board, link := Path(folder, "board"), moved_s):
        starts_s = []
        for _ in range(6):  # the first may compile
            with daemon(write_rig(Path(folder, "default.toml"), link)) as ours:
                starts_s.append(ours.ready_s)
        print(f"A warm start is ready in {np.median(starts_s[1:]):.2f} s (at most 2)")
        with daemon(write_rig(Path(folder, "tiered.toml"), link, control={"policy": "tiered"})) as ours:
            latency(ours, moved_s)
            under_flood(ours)
        sleeping = {"policy": "tiered", "busy_wait": False}
        with daemon(write_rig(Path(folder, "sleeping.toml"), link, control=sleeping)) as ours:
            latency(ours, moved_s)


if __name__ == "__main__":
    main()
