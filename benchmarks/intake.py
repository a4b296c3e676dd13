"""What it costs to take a message in, and how long parsing keeps the loop's thread from running."""

import json
import time
import timeit
from collections.abc import Callable
from contextlib import closing

import numpy as np

from pinchloop import Rig
from pinchloop.controller.daemon.bulky import BulkyParser
from pinchloop.controller.intake.intake import Intake
from pinchloop.controller.messages.incoming import parse_update

SHAPE, ACTUAL = (4, 31), [3, 11, 19, 27]
USERS = [{"id": k, "x": 3.123456 + 7 * k, "y": -2.123456 + k} for k in range(4)]
GAINS = np.random.default_rng(0).normal(0, 1e-4, (2, 4, 4)).tolist()
POSITIONS = {"type": "positions", "seq": 1, "t": 1.5, "users": USERS}
CSI = {"type": "csi", "seq": 1, "t": 1.5, "users": [0, 1, 2, 3], "slots": ACTUAL, "re": GAINS[0], "im": GAINS[1]}


def microseconds(call: Callable[[], object]) -> float:
    return min(timeit.repeat(call, timer=time.thread_time, number=1000, repeat=15)) * 1e3


def small(name: str, message: dict[str, object], rig: Rig) -> None:
    frames, intake = [json.dumps(message).encode()], Intake(rig)
    update, clock = parse_update(frames, SHAPE, rig.tracking), iter(np.arange(0, 100, 0.005).tolist())

    def watch() -> None:
        intake.heard(update, now_s := next(clock), ACTUAL)
        intake.review(now_s)

    parse = microseconds(lambda: parse_update(frames, SHAPE, rig.tracking))
    loads = microseconds(lambda: json.loads(frames[0]))
    heard = microseconds(lambda: Intake.heard(intake, update, 0.0, ACTUAL))
    print(f"{name:<34} {parse:>8.1f} {parse / loads:>12.2f} {heard:>9.2f} {microseconds(watch):>16.1f}")


def large(name: str, frames: list[bytes], rig: Rig, parser: BulkyParser) -> None:
    """This thread wakes every millisecond. All that the process computes in between bounds its wait for the lock."""
    start_s = time.process_time()
    parse_update(frames, rig.geometry.enabled.shape)
    inline_s, waits_s = time.process_time() - start_s, []
    for _ in range(2):
        last_s = time.process_time()
        future = parser.submit(frames)
        while not future.done():
            time.sleep(0.001)
            waits_s.append(-last_s + (last_s := time.process_time()))
        future.result()
    print(f"{name:<34} {sum(map(len, frames)) / 2**20:>5.1f} {1e3 * inline_s:>10.0f} {1e3 * max(waits_s):>16.1f}")


def main() -> None:
    print(f"{'Four users, 200 Hz':<34} parse µs  /json.loads  heard µs  with reviews µs")
    small("Positions", POSITIONS, Rig())
    small("Positions, as MATLAB writes them", POSITIONS | {"seq": 1e6, "gone": 7}, Rig())
    small("Positions, in a tracker's frame", POSITIONS, Rig(tracking={"yaw_deg": 5}))
    small("CSI", CSI, Rig())

    print(f"\n{'On a rig of 16 × 4,096':<34}   MiB  inline ms  longest wait ms")
    rig = Rig(waveguides={"count": 16, "slots": 4096})
    table, zeros = np.random.default_rng(0).normal(0, 1e-4, (16, 4096, 4)).tolist(), [[[0] * 60] * 4096] * 16
    with closing(BulkyParser(rig, lambda: None)) as parser:
        for name, users, gains, binary in (
            ("A JSON table", 4, {"re": table, "im": table}, []),
            ("A JSON table of zeros", 60, {"re": zeros, "im": zeros}, []),
            ("A binary table", 31, {"dtype": "complex64"}, [bytes(16 * 4096 * 31 * 8)]),
        ):
            body = json.dumps({"type": "csi", "users": list(range(users)), **gains}, separators=(",", ":"))
            large(name, [body.encode(), *binary], rig, parser)


if __name__ == "__main__":
    main()
