"""A receiver: it sends the CSI that it measures, and estimates the users' sum with the daemon's combiner.

pinchloop run &
python examples/receiver.py
"""

import argparse
import time

import numpy as np
from numpy.typing import NDArray

import pinchloop

Samples = NDArray[np.complex128]
USERS = {"a": (4.0, -3.0), "b": (13.5, 1.0), "c": (26.0, 4.0)}
PILOTS = np.exp(2j * np.pi * np.outer(range(len(USERS)), range(64)) / 64)
"""[K, 64]: orthogonal, so that all users can send them at once."""


class Air:
    """Stands in for your radio. The daemon knows nothing of where these users are."""

    def __init__(self, rig: pinchloop.Rig) -> None:
        self._table = pinchloop.channel_table(rig, list(USERS.values()))
        self._rng = np.random.default_rng(0)

    def random(self, *shape: int) -> Samples:
        """Complex Gaussian values of unit power."""
        return self._rng.normal(0, 0.5**0.5, (*shape, 2)).view(np.complex128)[..., 0]

    def hear(self, slots: list[int | None], symbols: Samples) -> Samples:
        """y/σ on each waveguide. One whose pinch is in no slot hears noise alone.

        symbols: [K, N] -> [M, N]
        """
        rows = np.array([self._table[m, slot or 0] * (slot is not None) for m, slot in enumerate(slots)])
        heard: Samples = rows @ symbols + self.random(len(slots), symbols.shape[1])
        return heard


def main() -> None:
    parser = argparse.ArgumentParser(description="Send CSI, and apply the combiner.")
    parser.add_argument("rig", nargs="?", help="the daemon's rig file")
    parser.add_argument("--seconds", type=int, default=10)
    args = parser.parse_args()
    rig = pinchloop.Rig.load(args.rig) if args.rig else pinchloop.Rig()
    air = Air(rig)

    with pinchloop.Client(rig) as client:
        for _ in range(args.seconds):
            errors, expected, end_s = [], [], time.monotonic() + 1
            while time.monotonic() < end_s:
                state = client.state()
                slots, combiner = state["actual"], state["combiner"]

                # One packet: the pilots, and then the users' values.
                rows = air.hear(slots, PILOTS) @ PILOTS.conj().T / PILOTS.shape[1]
                client.send_csi(USERS, rows, slots=slots, noise_var=1)  # as received, with the noise's variance
                values = air.random(len(USERS), 200)
                heard = air.hear(slots, values)

                # A combiner is good only for the slots and the users that it names.
                if combiner and combiner["slots"] == slots and set(combiner["users"]) == set(USERS):
                    weights = np.array(combiner["re"]) + 1j * np.array(combiner["im"])
                    estimate = weights.conj() @ heard
                    errors.append(np.mean(np.abs(estimate - values.sum(axis=0)) ** 2))
                    expected.append(combiner["mse"])
                time.sleep(0.005)
            if errors:
                print(f"slots {slots}: MSE {np.mean(errors):.4f}, expected {np.mean(expected):.4f}", flush=True)


if __name__ == "__main__":
    main()
