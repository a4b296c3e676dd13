"""How much later a fix reaches state through `pinchloop bridge` than when it is sent straight to the daemon."""

import json
import os
import shutil
import socket
import subprocess
import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import zmq

from benchmarks.processes import PINCHLOOP, child, daemon, free_endpoints

RATE_HZ, ROUNDS, ROUND_FIXES, TARGET_MS = 100, 8, 40, 2
Send = Callable[[float], object]
"""Sends one fix with this x. Each sender has a user of its own."""


def odometry(x: float) -> bytes:
    """As `ros2 topic echo` prints it: 101 lines, and the slowest format to read."""
    sec, nanosec = divmod(time.time_ns(), 10**9)
    zeros = "  covariance:\n" + "  - 0.0\n" * 36
    xyz = "      x: {}\n      y: 2.0\n      z: 0.0\n".format
    return (
        f"header:\n  stamp:\n    sec: {sec}\n    nanosec: {nanosec}\n  frame_id: map\nchild_frame_id: robot\n"
        f"pose:\n  pose:\n    position:\n{xyz(x)}    orientation:\n{xyz(0.0)}      w: 1.0\n{zeros}"
        f"twist:\n  twist:\n    linear:\n{xyz(0.0)}    angular:\n{xyz(0.0)}{zeros}---\n"
    ).encode()


def pozyx(x: float) -> bytes:
    data = {"coordinates": {"x": round(1000 * x), "y": 2000, "z": 0}}
    return json.dumps([{"tagId": "7", "timestamp": time.time(), "success": True, "data": data}]).encode()


def senders(stack: ExitStack, rig_file: Path, updates: "zmq.Socket[bytes]") -> dict[str, Send]:
    def bridge(source: str, *flags: str, **options: Any) -> Any:
        command = [*PINCHLOOP, "bridge", source, rig_file, *flags]
        return stack.enter_context(child(command, stderr=subprocess.DEVNULL, **options))

    udp_port, mqtt_port, _ = (int(endpoint.rpartition(":")[2]) for endpoint in free_endpoints().values())
    pipe = bridge("-", stdin=subprocess.PIPE).stdin.fileno()
    tag, port = os.openpty()
    bridge(os.ttyname(port), "--name", "tag")
    bridge(f"udp://:{udp_port}", "--columns", "user,x,y")
    udp = stack.enter_context(socket.socket(type=socket.SOCK_DGRAM))
    sends: dict[str, Send] = {
        "direct": lambda x: updates.send_json({"type": "positions", "users": [{"id": "a", "x": x, "y": 2}]}),
        "stdin, ROS odometry": lambda x: os.write(pipe, odometry(x)),
        "serial, DWM1001": lambda x: os.write(tag, f"POS,{x},2.00,0.00,70\r\n".encode()),
        "UDP, CSV": lambda x: udp.sendto(f"row,{x},2".encode(), ("127.0.0.1", udp_port)),
    }
    if mosquitto := shutil.which("mosquitto", path=os.environ["PATH"] + ":/usr/sbin"):
        from paho.mqtt.client import CallbackAPIVersion, Client

        config = rig_file.with_name("mosquitto.conf")
        config.write_text(f"listener {mqtt_port} 127.0.0.1\nallow_anonymous true\nset_tcp_nodelay true\n")
        broker = stack.enter_context(child([mosquitto, "-c", config], stderr=subprocess.PIPE))
        next(line for line in broker.stderr or () if b"running" in line)
        bridge(f"mqtt://127.0.0.1:{mqtt_port}")
        publisher = Client(CallbackAPIVersion.VERSION2)
        publisher.connect("127.0.0.1", mqtt_port, keepalive=600)
        sends["MQTT, Pozyx, with the broker"] = lambda x: publisher.publish("tags", pozyx(x))
    return sends


def time_ms(send: Send, x: float, states: "zmq.Socket[bytes]") -> float | None:
    """From sending a fix to receiving the first state in which the user has moved. None if it never does."""
    while states.poll(0):
        states.recv_multipart()
    sent_s = time.monotonic()
    send(x)
    while time.monotonic() < sent_s + 0.3 and states.poll(300):
        body, now_s = states.recv_multipart()[1], time.monotonic()
        if any(abs(user["x"] - x) < 1e-6 for user in json.loads(body)["users"]):
            return 1e3 * (now_s - sent_s)
    return None


def main() -> None:
    with ExitStack() as stack:
        rig_file = Path(stack.enter_context(TemporaryDirectory())) / "rig.toml"
        network = "".join(f'{key} = "{value}"\n' for key, value in free_endpoints().items())
        rig_file.write_text(f'[control]\npolicy = "parked"\n[network]\n{network}')
        rig = stack.enter_context(daemon(rig_file)).rig
        context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
        stack.callback(context.destroy, 0)
        updates, states = context.socket(zmq.PUB), context.socket(zmq.SUB)
        updates.connect(rig.network.updates)
        states.subscribe(b"state")
        states.connect(rig.network.state)
        sends = senders(stack, rig_file, updates)
        places = (round(1 + n % 20_000 / 1000, 3) for n in range(10**9))
        for name, send in sends.items():
            if not any(time_ms(send, next(places), states) for _ in range(100)):
                raise SystemExit(f"No fix came through {name}.")
        times: dict[str, list[float]] = {name: [] for name in sends}
        for _ in range(ROUNDS):  # in turns, so that the machine's load falls on all alike
            for name, send in sends.items():
                for _ in range(ROUND_FIXES):
                    time.sleep(1 / RATE_HZ)
                    times[name].append(time_ms(send, next(places), states) or np.inf)
    direct_ms = np.median(times["direct"])
    print(f"{'from a fix to its state, ms':32}{'median':>8}{'added':>8}{'target':>8}{'p95':>8}{'missing':>9}")
    for name, each in times.items():
        median_ms, p95_ms = np.quantile(each, [0.5, 0.95], method="nearest")
        verdict = "met" if median_ms - direct_ms <= TARGET_MS else "MISSED"
        figures = f"{median_ms:8.2f}{median_ms - direct_ms:8.2f}{TARGET_MS:8}{p95_ms:8.2f}{np.isinf(each).sum():9}"
        print(f"{name:32}{figures}  {verdict if name != 'direct' else ''}")


if __name__ == "__main__":
    main()
