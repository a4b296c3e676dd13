"""Radios in plain NumPy, fed straight to a loop, with every fault of timing that a test asks for."""

from itertools import pairwise

import numpy as np

from pinchloop import Rig
from pinchloop.controller.loop.describe import Describer
from pinchloop.controller.messages.incoming import Csi
from tests import reference
from tests.controller.support import PLACES, positions, serving

VELOCITIES = np.array([[1.1, 0.3], [-0.5, 0.8], [0.2, -0.3], [-1.2, 0.1]])
EPOCH_S = 1.8e9


class World:
    def __init__(self, speed=1.0, offsets_hz=(31, -17, 4, -40), drift=0.3, tracked=True, **radio):
        self.rig = Rig(radio={"transmitters": "steered", **radio}, control={"policy": "parked"})
        self.loop, self.slots = serving(self.rig), self.rig.geometry.parked_slots()
        self.describer, self.rng = Describer(self.loop), np.random.default_rng(0)
        self.velocities, self.offsets_hz, self.tracked = speed * VELOCITIES, np.array(offsets_hz), tracked
        self.walk_rad = (self.rng.normal(0, 1e-2, (50_000, 4)) * drift).cumsum(axis=0)
        self.turn_s, self.now_s, self.present, self._tracked_s = np.inf, 0.0, [0, 1, 2, 3], -1.0

    def places(self, t_s):
        return PLACES + self.velocities * min(t_s, 2 * self.turn_s - t_s)

    def rows(self, t_s):
        rows = reference.pinch_table(self.rig, np.array(self.slots, float)[:, None], self.places(t_s))[:, 0]
        return (rows * np.exp(1j * (2 * np.pi * self.offsets_hz * t_s + self.walk_rad[int(t_s * 1e4)])))[
            :, self.present
        ]

    def csi(self, t_s):
        gain = 37 * (self.rows(t_s) + self.rng.normal(0, 128**-0.5, (4, len(self.present), 2)) @ [1, 1j])
        return Csi([f"u{k}" for k in self.present], gain, self.slots, t=EPOCH_S + t_s, noise_var=np.full(4, 37.0**2))

    def send(self, *updates, now_s):
        self.now_s = now_s = max(now_s, self.now_s)
        if self.tracked and now_s >= self._tracked_s + 0.05:
            fixes = positions(self.places(now_s) + self.rng.normal(0, 0.05, (4, 2)))
            fixes["users"], self._tracked_s = [fixes["users"][k] for k in self.present], now_s
            self.loop.update(fixes, now_s)
        for update in updates:
            self.loop.update(update, now_s)
        self.loop.decide(now_s, 10**6)
        self.state = self.describer.state(now_s)
        return self.state

    def weighted(self, t_s):
        transmit = self.state["transmit"]
        turn = np.exp(2j * np.pi * np.array(transmit["offset_hz"]) * (EPOCH_S + t_s - transmit["t"]))
        weights = dict(zip(transmit["users"], (transmit["re"] + 1j * np.array(transmit["im"])) * turn, strict=True))
        assert all(abs(weight) <= 1 for weight in weights.values())
        return self.rows(t_s) * [weights.get(f"u{k}", 1) for k in self.present]

    def run(self, times_s, late_s=0.0, messages=None):
        """The mean of the true MSE, the predicted one and that of free users, over the later half of these times."""
        figures, delay_s = [], self.rig.radio.feedback_delay_s
        arrivals_s = np.maximum.accumulate(times_s + late_s * self.rng.random(len(times_s)) ** 4)
        windows_s = pairwise(np.maximum(times_s + delay_s, arrivals_s))
        for t_s, arrival_s, (from_s, until_s) in zip(times_s, arrivals_s, windows_s, strict=False):
            csi = self.csi(t_s)
            self.send(*(messages(csi) if messages else [csi]), now_s=arrival_s)
            at_s = self.rng.uniform(from_s, until_s)
            true, free = reference.min_mse(self.weighted(at_s)), reference.free_mse(self.rows(at_s))
            figures.append((true, self.state["mse"], free, until_s - from_s))
        *figures, weights = np.transpose(figures[len(figures) // 2 :])
        return np.average(figures, axis=1, weights=weights)
