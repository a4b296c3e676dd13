"""How long recording can keep the loop, and so a stop, from running; and whether its memory is flat.

A loop that wakes every millisecond measures how late it runs, with a recorder and without one.
"""

import sys
import time
import tracemalloc
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from pinchloop.controller.config.rig import Rig
from pinchloop.controller.loop.describe import Describer
from pinchloop.controller.loop.loop import Loop
from pinchloop.controller.messages.incoming import Csi
from pinchloop.controller.recording import Recorder
from pinchloop.controller.recording.condition import condition_of
from pinchloop.controller.recording.container import Container

LARGEST = Rig(waveguides={"count": 16, "slots": 4096})


def crowded(rig: Rig, count: int) -> Loop:
    loop = Loop(rig)
    loop.update({"type": "positions", "users": [{"id": k, "x": k / 9, "y": 1.0} for k in range(count)]}, 0.0)
    loop.update(Csi(list(range(count)), np.full((len(rig.geometry.y_m), count), 1e-4j), rig.geometry.parked_slots()), 0)
    return loop


def worst_wait_ms(recorder: Recorder | None, topic: str, event: object, period_s: float) -> float:
    start_s, due_s, worst_s = time.monotonic(), 0.0, 0.0
    while (now_s := time.monotonic() - start_s) < 4:
        if recorder is not None and now_s >= due_s:
            recorder.note(topic, now_s, event)
            due_s += period_s
        time.sleep(0.001)
        worst_s = max(worst_s, time.monotonic() - start_s - now_s - 0.001)
    return 1e3 * worst_s


def growth_bytes(path: Path) -> int:
    """Over the second hour of a live run, which ends a chunk four times a second."""
    file, held = Container(path.open("wb", buffering=0), "pinchloop", {}, {"job": b"{}"}), []
    tracemalloc.start()
    for _ in range(2):
        for n in range(4 * 3600):
            file.add("job", n, [b"{}"])
            file.flush()
        held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    file.close()
    return held[1] - held[0]


def main() -> None:
    sys.setswitchinterval(1e-4)  # as in the daemon
    table = Csi(list(range(32)), np.random.default_rng(0).normal(size=(16, 4096, 64)).view(complex))
    cases = {
        "256 users' state at 200 Hz": ("state", Describer(crowded(Rig(), 256)).state(0.0), 0.005),
        "the largest table at 1 Hz": ("csi", table, 1.0),
    }
    print("The loop's longest wait, in ms (target: under 25)")
    print(f"  {'no recorder':<32} {worst_wait_ms(None, '', None, 0):6.1f}")
    with TemporaryDirectory() as folder:
        for name, case in cases.items():
            with closing(Recorder(Path(folder, "run.mcap"), LARGEST, overwrite=True, live=True)) as recorder:
                print(f"  {name:<32} {worst_wait_ms(recorder, *case):6.1f}, {recorder.dropped} events dropped")
        for rig, count in ((Rig(), 4), (Rig(), 256), (LARGEST, 32)):
            loop = crowded(rig, count)
            start_s = time.monotonic()
            outcome = condition_of(loop).missing or "copied"
            name = f"rolling over, {' × '.join(map(str, (*rig.geometry.enabled.shape, count)))}"
            print(f"  {name:<32} {1e3 * (time.monotonic() - start_s):6.1f}, {outcome}")
        print(f"Memory gained in the second hour: {growth_bytes(Path(folder, 'long.mcap')):,} bytes")


if __name__ == "__main__":
    main()
