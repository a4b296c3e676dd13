"""The daemon under load and faults, recording. Exits with 1 unless memory and handles stay flat and it ends on target.

`python -m benchmarks.soak [MINUTES]`; the default is 20.
"""

import itertools
import json
import math
import random
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.processes import Running, daemon, write_rig
from pinchloop import Client, Rig
from pinchloop.sim.boards import emulated_board
from pinchloop.sim.boards.server import BoardServer

RATE_HZ = 1000
BAD_EVERY = 100
STAY_S = 2.0
"""Each of four places in the room gets a user with a new id this often."""
FAULTS = ["noise", "reboot", "unplug", "lose-replies", "slow-boot:1", "wrong-board", "block-write", "silent-host"]
FAULT_S, CALM_S = 2, 3
BAD = [
    b"not JSON",
    b'{"type": "positions", "users": [{"id": "a", "x": NaN, "y": 0}]}',
    b'{"type": "csi", "users": ["a"], "re": [[1]], "im": [[1]]}',
    b'{"type": "weather"}',
]
MOST_GROWTH = 1.05
"""From the run's second quarter to its last. It leaves room for the recording's index, which alone grows."""


def positions(seq: int) -> bytes:
    t_s = seq / RATE_HZ
    visits = [(k, int(t_s / STAY_S + k / 4)) for k in range(4)]
    users = [
        {"id": f"{k}-{visit}", "x": 4 + 7 * k + 3 * math.sin(t_s / 3 + k) + random.gauss(0, 0.05), "y": visit % 9 - 4}
        for k, visit in visits
    ]
    gone = [f"{k}-{visit - 1}" for k, visit in visits[::2]]  # the others time out
    return json.dumps({"type": "positions", "seq": seq, "t": t_s, "users": users, "gone": gone}).encode()


def load(ours: Running, client: Client, board: BoardServer, seconds: int) -> list[tuple[float, int]]:
    """Returns the daemon's memory and handles, taken each time that the board has been well for a while."""
    faults, samples, start_s = itertools.cycle(FAULTS), [], time.monotonic()
    for seq in range(seconds * RATE_HZ):
        time.sleep(max(start_s + seq / RATE_HZ - time.monotonic(), 0))
        client.send_frames([positions(seq)])
        if seq % BAD_EVERY == 0:
            client.send_frames([random.choice(BAD)])
        phase = seq % ((FAULT_S + CALM_S) * RATE_HZ)
        if phase == 0:
            board.inject("repair")
        elif phase == CALM_S * RATE_HZ:
            samples.append((ours.memory_mb(), ours.handles()))
            board.inject(next(faults))
        if seq % (60 * RATE_HZ) == 0 and samples:
            print(f"{seq // (60 * RATE_HZ):3} min: {samples[-1][0]:.1f} MB, {samples[-1][1]} handles", flush=True)
    board.inject("repair")
    return samples


def ends_on_target(ours: Running, client: Client, board: BoardServer) -> bool:
    client.send_positions({"last": (12, 1)})
    try:
        state = client.wait_for(lambda state: state["status"] == "idle" and state["actual"] == state["target"])
    except TimeoutError as error:
        print(error)
        return False
    print(", ".join(f"{count:,} {name}" for name, count in state["counters"].items()))
    x_m = [xs[slot or 0] for xs, slot in zip(ours.rig.waveguides.xs, state["target"], strict=True)]
    return bool(np.allclose(board.pinch_x_m(), x_m))


def main() -> None:
    random.seed(0)
    seconds = max(round(60 * float(sys.argv[1] if len(sys.argv) > 1 else 20)), 4 * (FAULT_S + CALM_S))
    device = emulated_board(Rig().wiring()[0][1], Rig().geometry.parked_slots())
    with tempfile.TemporaryDirectory() as folder, BoardServer(device) as board:
        rig_file, recording = write_rig(Path(folder, "rig.toml"), Path(board.port)), Path(folder, "soak.mcap")
        with daemon(rig_file, "--record", recording) as ours, Client(ours.rig) as client:
            samples = load(ours, client, board, seconds)
            on_target = ends_on_target(ours, client, board)
        print(f"The recording took {recording.stat().st_size / 1e6:,.0f} MB.")
    _, early, _, late = (np.median(quarter, axis=0) for quarter in np.array_split(np.array(samples), 4))
    verdicts = {
        f"memory: {early[0]:.1f} MB in the second quarter, {late[0]:.1f} in the last": late[0]
        <= MOST_GROWTH * early[0],
        f"handles: {early[1]:.0f}, then {late[1]:.0f}": late[1] <= early[1],
        "the pinches end on target": on_target,
        "the daemon exits with 0": ours.process.returncode == 0,
    }
    for text, good in verdicts.items():
        print(f"{'ok  ' if good else 'FAIL'} {text}")
    sys.exit(not all(verdicts.values()))


if __name__ == "__main__":
    main()
