"""Walking, drifting radios on the default rig, in pyzmq and NumPy alone. It shares no code with the emulator.

`python benchmarks/bare_lab.py UPDATES STATE USERS HZ SECONDS SPEED SEED` feeds a running daemon in real time, applies
its weights, and prints the true mean MSE as JSON. Weights that come later than the feedback delay apply when they come.
"""

import json
import sys
import time

import numpy as np
import zmq
from numpy.typing import NDArray

Floats = NDArray[np.float64]
WAVELENGTH_M, AMPLITUDE, NOISE_VAR = 299_792_458 / 28e9, 10**4.5, 1369.0
Y_M, PARKED_M = np.linspace(-5, 5, 4), np.array([3.0, 11, 19, 27])
DELAY_S, TRACKER_S, TRACKER_DELAY_S, GRID_S = 0.005, 0.05, 0.02, 0.0005


class World:
    def __init__(self, users: int, seconds: float, speed_m_s: float, rng: np.random.Generator) -> None:
        t_s = np.arange(0, seconds + 1, GRID_S)
        self.place_m = np.empty((len(t_s), users, 2))
        for k in range(users):
            spots = rng.uniform([0, -5], [30, 5], (int(seconds) + 5, 2))
            reached_m = np.append(0, np.hypot(*np.diff(spots, axis=0).T).cumsum())
            self.place_m[:, k] = np.transpose([np.interp(t_s * speed_m_s, reached_m, axis) for axis in spots.T])
        self.phase_rad = rng.normal(0, 0.3 * GRID_S**0.5, (len(t_s), users)).cumsum(axis=0)
        self.phase_rad += 2 * np.pi * (rng.random(users) + rng.normal(0, 20, users) * t_s[:, None])

    def rows(self, tick: int, x_m: Floats) -> NDArray[np.complex128]:
        """[M, K]; zero where x is NaN."""
        x, y = self.place_m[tick].T
        along = np.nan_to_num(x_m)[:, None]
        d = np.sqrt((along - x) ** 2 + (Y_M[:, None] - y) ** 2 + 9)
        level = AMPLITUDE * WAVELENGTH_M / (4 * np.pi * d) * 10 ** (-0.08 * along / 20) * ~np.isnan(x_m)[:, None]
        return np.asarray(level * np.exp(1j * (self.phase_rad[tick] - 2 * np.pi * (d + 1.4 * along) / WAVELENGTH_M)))


def least_mse(rows: NDArray[np.complex128]) -> float:
    return float(np.linalg.inv(np.eye(rows.shape[1]) + rows.conj().T @ rows).sum().real)


def play(updates: str, state: str, world: World, hz: float, seconds: float, rng: np.random.Generator) -> list[tuple]:
    """Each state, with when it came."""
    context = zmq.Context()
    out, states = context.socket(zmq.XPUB), context.socket(zmq.SUB)
    out.connect(updates)
    states.connect(state)
    states.subscribe(b"state")
    out.recv()
    heard = [(0.0, json.loads(states.recv_multipart()[1]))]
    ids, start_s, next_s, track_s = list(range(world.place_m.shape[1])), time.monotonic(), 0.0, TRACKER_DELAY_S
    raw: list[tuple] = []  # as text, which the garbage collector need not walk
    actual = heard[0][1]["actual"]
    while (t_s := time.monotonic() - start_s) < seconds:
        if t_s < next_s:
            if states.poll(0):
                raw.append((time.monotonic() - start_s, states.recv_multipart()[1]))
                actual = json.loads(raw[-1][1])["actual"]
            else:
                time.sleep(min(next_s - t_s, 0.0002))
            continue
        tick, next_s = int(t_s / GRID_S), (int(t_s * hz) + 1) / hz
        rows = world.rows(tick, np.array(actual, float))
        rows = (rows + rng.normal(0, 128**-0.5, (*rows.shape, 2)) @ [1, 1j]) * NOISE_VAR**0.5
        csi = {"type": "csi", "t": tick * GRID_S, "users": ids, "slots": actual, "noise_var": NOISE_VAR}
        out.send_json(csi | {"re": rows.real.tolist(), "im": rows.imag.tolist()})
        if t_s >= track_s:
            taken_s, track_s = t_s - TRACKER_DELAY_S, track_s + TRACKER_S
            fixes = world.place_m[int(taken_s / GRID_S)] + rng.normal(0, 0.05, (len(ids), 2))
            users = [{"id": k, "x": x, "y": y} for k, (x, y) in enumerate(fixes.tolist())]
            out.send_json({"type": "positions", "t": taken_s, "users": users})
    context.destroy(0)
    return heard + [(t_s, json.loads(body)) for t_s, body in raw]


def score(world: World, heard: list[tuple], seconds: float) -> dict[str, float]:
    came_s = np.array([t_s for t_s, _ in heard])
    apply_s = np.maximum.accumulate([max(t_s, state["transmit"]["t"] + DELAY_S) for t_s, state in heard])
    figures = []
    for tick in range(round(2 * DELAY_S / GRID_S), int(seconds / GRID_S), 3):
        t_s = tick * GRID_S
        state = heard[np.searchsorted(came_s, t_s) - 1][1]
        transmit = heard[np.searchsorted(apply_s, t_s, "right") - 1][1]["transmit"]
        weights = np.ones(world.place_m.shape[1], complex)
        turn = np.exp(2j * np.pi * np.array(transmit["offset_hz"]) * (t_s - transmit["t"]))
        weights[transmit["users"]] = (np.array(transmit["re"]) + 1j * np.array(transmit["im"])) * turn
        rows = world.rows(tick, np.array(state["actual"], float)) * weights
        figures.append((least_mse(rows), least_mse(world.rows(tick, PARKED_M)), state["mse"] or len(weights)))
    means = dict(zip(("mse", "mse_parked", "mse_predicted"), np.mean(figures, axis=0).tolist(), strict=True))
    return means | heard[-1][1]["counters"]


def main(updates: str, state: str, users: str, hz: str, seconds: str, speed_m_s: str, seed: str) -> None:
    rng = np.random.default_rng(int(seed))
    world = World(int(users), float(seconds), float(speed_m_s), rng)
    print(json.dumps(score(world, play(updates, state, world, float(hz), float(seconds), rng), float(seconds))))


if __name__ == "__main__":
    main(*sys.argv[1:])
