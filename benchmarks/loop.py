"""The daemon's latency against a bare relay, its conduct under a flood, and its start-up.

`python -m benchmarks.loop [PART...]` runs some of: start, awake, asleep, steered, flood.
"""

import json
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from multiprocessing.sharedctypes import Synchronized
from pathlib import Path
from typing import Any

import numpy as np
import zmq

from benchmarks.processes import PROCESSES, Running, board, daemon, free_endpoints, running, write_rig
from pinchloop import Client, Rig, channel_table
from pinchloop.drivers.serial.protocol import Command

ROUNDS, ROUND_S = 15, 1.0
FLOOD_HZ, FLOOD_S = 20_000, 15


def places_m(t_s: float) -> list[tuple[float, float]]:
    """Four users who walk to and fro at 1 m/s."""
    return [(2 + 7 * k + abs(t_s % 10 - 5), 2.5 * k - 4) for k in range(4)]


def positions(t_s: float, **fields: Any) -> bytes:
    users = [{"id": f"u{k}", "x": x, "y": y} for k, (x, y) in enumerate(places_m(t_s))]
    return json.dumps({"type": "positions", **fields, "users": users}).encode()


class Tracker:
    rate_hz, settle_s, name = 500, 0.0, "Positions to state"

    def messages(self, seq: int, state: dict[str, Any]) -> list[bytes]:
        """The first is timed, and any others follow its answer."""
        return [positions(seq / self.rate_hz, seq=seq)]


class Receiver(Tracker):
    """CSI of the active slots, from users whose carriers are tens of hertz apart, and every tenth time their places."""

    rate_hz, settle_s, name = 200, 0.2, "CSI to weights"

    def messages(self, seq: int, state: dict[str, Any]) -> list[bytes]:
        t_s, slots = time.monotonic(), state.get("actual", [0] * 4)
        gain = channel_table(_RIG, places_m(t_s))[range(4), [slot or 0 for slot in slots]] / _AMPLITUDE
        gain *= np.exp(2j * np.pi * np.array([-21, -8, 5, 19]) * t_s)
        csi = {"type": "csi", "seq": seq, "t": t_s, "users": ["u0", "u1", "u2", "u3"], "slots": slots}
        body = json.dumps(csi | {"re": gain.real.tolist(), "im": gain.imag.tolist()}).encode()
        return [body] if seq % 10 else [body, positions(t_s, t=t_s)]


_RIG = Rig()
_AMPLITUDE = 10 ** ((_RIG.radio.user_power_dbm - _RIG.radio.noise_dbm) / 20)


def relay(endpoints: dict[str, str]) -> None:
    """The baseline: it receives and sends on, and neither parses nor decides."""
    context = zmq.Context()
    source, sink = context.socket(zmq.SUB), context.socket(zmq.PUB)
    source.subscribe(b"")
    source.bind(endpoints["updates"])
    sink.bind(endpoints["state"])
    while True:
        sink.send_multipart([b"state", source.recv()])


def flood(endpoint: str, start_s: float) -> None:
    """Update n is due at start_s + n / FLOOD_HZ."""
    with zmq.Context() as context, context.socket(zmq.XPUB) as socket:
        socket.sndhwm = 0  # drop nothing, so that any lag shows
        socket.connect(endpoint)
        socket.recv()
        templates = [positions(n / 500, seq=0).replace(b'"seq": 0', b'"seq": %d') for n in range(1000)]
        for seq in range(FLOOD_HZ * FLOOD_S):
            if (early_s := start_s + seq / FLOOD_HZ - time.monotonic()) > 0:
                time.sleep(max(early_s, 2e-4))
            socket.send(templates[seq % 1000] % seq)


class Peer:
    """Times updates to the daemon or the relay, the same way for both."""

    def __init__(self, context: zmq.Context[Any], updates: str, state: str, sender: Tracker) -> None:
        self.out, self.back, self.sender = context.socket(zmq.PUB), context.socket(zmq.SUB), sender
        self.out.connect(updates)
        self.back.subscribe(b"")
        self.back.connect(state)
        self.back.rcvtimeo, self.seq, self.sent_s = 5000, 0, 0.0
        self.state: dict[str, Any] = {}
        while not self.back.poll(50) or not json.loads(self.back.recv_multipart()[1])["seq"]:
            self.out.send(positions(0, seq=-1))

    def times_us(self) -> Iterator[float]:
        """One round. Yields each time just before the next update is sent."""
        start_s = due_s = time.monotonic()
        for _ in range(round((ROUND_S + self.sender.settle_s) * self.sender.rate_hz)):
            self.seq += 1
            timed, *others = self.sender.messages(self.seq, self.state)
            marks = b'"seq":%d,' % self.seq, b'"seq": %d,' % self.seq
            while self.back.poll(0):
                self.back.recv_multipart()
            self.sent_s = time.monotonic()
            self.out.send(timed)
            while True:
                body = self.back.recv_multipart()[1]
                now_s = time.monotonic()
                if marks[0] in body or marks[1] in body:
                    break
            for message in others:
                self.out.send(message)
            self.state = json.loads(body)
            due_s = max(due_s + 1 / self.sender.rate_hz, now_s)
            time.sleep(max(due_s - time.monotonic(), 0))
            if self.sent_s - start_s >= self.sender.settle_s:
                yield 1e6 * (now_s - self.sent_s)


def latency(ours: Running, moved_s: "Synchronized[float]", sender: Tracker, targets: tuple[float | None, ...]) -> None:
    endpoints, network = free_endpoints(), ours.rig.network
    bare, full, serial, followed = [], [], [], []
    with ExitStack() as stack:
        stack.enter_context(running(relay, endpoints))
        context = zmq.Context()
        stack.callback(context.destroy, 0)
        to_relay = Peer(context, endpoints["updates"], endpoints["state"], sender)
        to_daemon = Peer(context, network.updates, network.state, sender)
        for _ in range(ROUNDS):
            bare += to_relay.times_us()
            for time_us in to_daemon.times_us():
                full.append(time_us)
                followed += [user["followed"] for user in to_daemon.state["users"]]
                if moved_s.value > to_daemon.sent_s:
                    serial.append(1e6 * (moved_s.value - to_daemon.sent_s))
    control = ours.rig.control
    manner = "" if control.busy_wait else ", with busy_wait = false"
    print(f"{sender.name}, {len(full):,} updates at {sender.rate_hz} a second, policy {control.policy}{manner}")
    for name, share, target in zip(("median", "p99"), (50, 99), targets, strict=True):
        a, b = np.percentile(full, share), np.percentile(bare, share)
        print(f"  {name:<7} {a:6.0f} µs, relay {b:5.0f} µs: {a / b:.2f} times" + f" (at most {target})" * bool(target))
    if None not in followed:
        print(f"  users followed: {np.mean(followed):.1%}")
    if control.policy == "tiered":  # it moves a pinch after most updates
        print(f"  to the first serial byte: median {np.median(serial):.0f} µs, p99 {np.percentile(serial, 99):.0f} µs")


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


@contextmanager
def lab(**sections: dict[str, Any]) -> Iterator[tuple[Running, "Synchronized[float]"]]:
    """A daemon with a board on a pty, and when that last got a MOVE."""
    moved_s = PROCESSES.Value("d", 0.0)
    with tempfile.TemporaryDirectory() as folder:
        rig_file = write_rig(Path(folder, "rig.toml"), link := Path(folder, "board"), **sections)
        with running(board, rig_file, link, Command.MOVE, moved_s), daemon(rig_file) as ours:
            yield ours, moved_s


def main() -> None:
    parts = sys.argv[1:] or ["start", "awake", "asleep", "steered", "flood"]
    if "start" in parts:
        starts_s = []
        with tempfile.TemporaryDirectory() as folder:
            for _ in range(6):  # the first may compile
                with daemon(write_rig(Path(folder, "rig.toml"), Path(folder, "board"))) as ours:
                    starts_s.append(ours.ready_s)
        print(f"A warm start is ready in {np.median(starts_s[1:]):.2f} s")
    if "awake" in parts:
        with lab(control={"policy": "tiered"}) as (ours, moved_s):
            latency(ours, moved_s, Tracker(), (2, 3))
    if "asleep" in parts:
        with lab(control={"busy_wait": False}) as (ours, moved_s):
            latency(ours, moved_s, Tracker(), (1.5, 2))
    if "steered" in parts:
        with lab(radio={"transmitters": "steered"}) as (ours, moved_s):
            latency(ours, moved_s, Receiver(), (2, None))
    if "flood" in parts:
        with lab(control={"policy": "tiered"}) as (ours, _):
            under_flood(ours)


if __name__ == "__main__":
    main()
