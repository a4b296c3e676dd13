"""The daemon under load and faults, steering and recording. It fails unless memory and handles stay flat.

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
from pinchloop import Client, Rig, channel_table
from pinchloop.sim.boards import emulated_board
from pinchloop.sim.boards.server import BoardServer

RATE_HZ = 1000
CSI_EVERY, RESULT_EVERY, BAD_EVERY = 5, 50, 100
STAY_S = 2.0
"""Each of four places in the room gets a user with a new id this often."""
FAULTS = ["noise", "reboot", "unplug", "lose-replies", "slow-boot:1", "wrong-board", "block-write", "silent-host"]
FAULT_S, CALM_S = 2, 3
POLICIES = ["adaptive", "tiered", "rate"]
"""After each fault come a stop, a resume, a mark and the next of these."""
SUM_RATE = f"{Path(__file__).resolve().parent.parent}/examples/sum_rate.py:choose"
BAD = [
    b"not JSON",
    b'{"type": "positions", "users": [{"id": "a", "x": NaN, "y": 0}]}',
    b'{"type": "csi", "users": ["a"], "re": [[1]], "im": [[1]]}',
    b'{"type": "weather"}',
]
FILES = 10
"""The first roll-over takes a few MB for good, so it must fall in the first quarter."""
MOST_GROWTH = 1.02
"""From the run's second quarter to its last."""
RIG = Rig()
AMPLITUDE = 10 ** ((RIG.radio.user_power_dbm - RIG.radio.noise_dbm) / 20)


def present(t_s: float) -> dict[str, tuple[float, float]]:
    visits = [(k, int(t_s / STAY_S + k / 4)) for k in range(4)]
    return {f"{k}-{visit}": (4 + 7 * k + 3 * math.sin(t_s / 3 + k), visit % 9 - 4) for k, visit in visits}


def positions(t_s: float) -> bytes:
    users = [{"id": name, "x": x + random.gauss(0, 0.05), "y": y} for name, (x, y) in present(t_s).items()]
    gone = list(present(t_s - STAY_S))[::2]  # the others time out
    return json.dumps({"type": "positions", "t": t_s, "users": users, "gone": gone}).encode()


def csi(t_s: float, pinch_x_m: list[float]) -> bytes:
    """Of the lit pinches, from users whose carriers are tens of hertz apart."""
    users, offsets_m = present(t_s), abs(RIG.geometry.slot_x_m - np.array(pinch_x_m)[:, None])
    slots = [None if math.isnan(row[0]) else int(row.argmin()) for row in offsets_m]
    gain = channel_table(RIG, list(users.values()))[range(4), [slot or 0 for slot in slots]] / AMPLITUDE
    gain *= np.exp(2j * np.pi * np.array([-21, -8, 5, 19]) * t_s)
    parts = {"re": gain.real.tolist(), "im": gain.imag.tolist()}
    return json.dumps({"type": "csi", "t": t_s, "users": list(users), "slots": slots, **parts}).encode()


def load(ours: Running, client: Client, board: BoardServer, seconds: int) -> list[tuple[float, int]]:
    """Returns the daemon's memory and handles, taken each time that the board has been well for a while."""
    faults, samples, start_s = itertools.cycle(FAULTS), [], time.monotonic()
    policies, followed = itertools.cycle(POLICIES), []
    for seq in range(seconds * RATE_HZ):
        time.sleep(max(start_s + seq / RATE_HZ - time.monotonic(), 0))
        client.send_frames([positions(seq / RATE_HZ) if seq % CSI_EVERY else csi(seq / RATE_HZ, board.pinch_x_m())])
        if seq % RESULT_EVERY == 0:
            client.send_result({"mse": random.random()})
        if seq % BAD_EVERY == 0:
            client.send_frames([random.choice(BAD)])
        phase = seq % ((FAULT_S + CALM_S) * RATE_HZ)
        if phase == 0:
            board.inject("repair")
            client.command("stop")
            client.command("resume")
            client.mark(f"round {len(samples)}")
            client.set_policy(next(policies))
        elif phase == CALM_S * RATE_HZ:
            samples.append((ours.memory_mb(), ours.handles()))
            followed += [user["followed"] for user in client.command("status")["users"]]
            board.inject(next(faults))
        if seq % (60 * RATE_HZ) == 0 and samples:
            print(f"{seq // (60 * RATE_HZ):3} min: {samples[-1][0]:.1f} MB, {samples[-1][1]} handles", flush=True)
    board.inject("repair")
    print(f"Of the users present at those times, {np.mean(followed):.0%} were steered.")
    return samples


def ends_on_target(ours: Running, client: Client, board: BoardServer) -> bool:
    client.set_policy("adaptive")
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
        control = {"policies.rate": SUM_RATE}
        rig_file = write_rig(
            Path(folder, "rig.toml"), Path(board.port), radio={"transmitters": "steered"}, control=control
        )
        with (
            daemon(rig_file, "--record", Path(folder, "soak.mcap"), "--roll-s", str(seconds / FILES)) as ours,
            Client(ours.rig) as client,
        ):
            samples = load(ours, client, board, seconds)
            on_target = ends_on_target(ours, client, board)
        sizes = [path.stat().st_size for path in Path(folder).glob("*.mcap")]
        print(f"The recording took {sum(sizes) / 1e6:,.0f} MB, in {len(sizes)} files.")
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
