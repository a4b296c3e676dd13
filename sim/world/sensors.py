"""The emulated lab's tracker and receiver, as [emulator] describes them, with no I/O and no clock of their own."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from pinchloop.controller.config.rig import Rig, Tracking
from pinchloop.controller.messages.incoming import Csi, Position, Positions, Update
from pinchloop.sim.world.crowd import INSTANT_S, People
from pinchloop.sim.world.oscillators import Oscillators
from pinchloop.sim.world.radio import Radio
from pinchloop.sim.world.slots import seats


class _Ticks:
    """Falls due at delay_s + n/rate_hz. Of ticks that were missed, only the newest is taken."""

    def __init__(self, rate_hz: float, delay_s: float) -> None:
        self._rate_hz, self._delay_s = rate_hz, delay_s
        self.due_s = delay_s if rate_hz else math.inf

    def take(self, t_s: float) -> float | None:
        """The time of the tick that is due, less the delay."""
        if t_s < self.due_s - INSTANT_S:
            return None
        tick = math.floor((max(t_s, self.due_s) - self._delay_s) * self._rate_hz + 1e-4)
        self.due_s = self._delay_s + (tick + 1) / self._rate_hz
        return tick / self._rate_hz


class Sensors:
    """Times are seconds from the start of the trace. Updates carry them as `t`, and count up in `seq`."""

    def __init__(
        self,
        rig: Rig,
        users_at: Callable[[float], People],
        pinch_x_m: Callable[[float], Sequence[float]],
        recorded: Sequence[tuple[float, Csi]] = (),
    ) -> None:
        """`users_at` is asked about the past, by the tracker's delay. `pinch_x_m` (NaN while dark) is asked only about
        the time of the poll. CSI that a trace `recorded` is delivered as it is, in place of the emulated receiver's.
        """
        lab = rig.emulator
        self._rig, self._users_at, self._pinch_x_m, self._recorded = rig, users_at, pinch_x_m, recorded
        self._radio, self._oscillators = Radio(rig), Oscillators(rig)
        self._tracker = _Ticks(lab.tracker_hz, lab.tracker_delay_s)
        self._receiver = _Ticks(0 if lab.receiver == "none" or recorded else lab.receiver_hz, 0)
        self._tracker_rng, self._receiver_rng = np.random.default_rng([lab.seed, 2]).spawn(2)
        # The tracker states its accuracy, as many do. A rig file that sets one of its own is believed instead.
        self._states_sigma = rig.tracking.position_sigma_m == Tracking().position_sigma_m
        self._tracked: list[str] = []
        self._seq = self._played = 0
        self._seats = lru_cache(maxsize=1)(partial(seats, rig.geometry))

    @property
    def wake_s(self) -> float:
        """When `poll` is next due; infinite if it never is."""
        return min(self._tracker.due_s, self._receiver.due_s, self.next_recorded_s)

    @property
    def next_recorded_s(self) -> float:
        return self._recorded[self._played][0] if self._played < len(self._recorded) else math.inf

    @property
    def last_recorded_s(self) -> float:
        return self._recorded[self._played - 1][0] if self._played else -math.inf

    def poll(self, t_s: float) -> list[Update]:
        """The updates that arrive at `t_s`."""
        updates: list[Update] = []
        if (taken_s := self._tracker.take(t_s)) is not None and (positions := self._track(taken_s)):
            updates.append(positions)
        if self._receiver.take(t_s) is not None and (csi := self._receive(t_s)):
            updates.append(csi)
        while (taken_s := self.next_recorded_s) <= t_s + INSTANT_S:
            updates.append(replace(self._recorded[self._played][1], seq=self._next_seq(), t=taken_s))
            self._played += 1
        return updates

    def _next_seq(self) -> int:
        self._seq += 1
        return self._seq

    def _track(self, t_s: float) -> Positions | None:
        ids, position_m = self._users_at(t_s)
        gone: list[str | int] = [name for name in self._tracked if name not in ids] if ids != self._tracked else []
        self._tracked = list(ids)
        if not ids and not gone:
            return None
        sigma_m = float(self._rig.emulator.tracker_noise_m)
        fixes = position_m + self._tracker_rng.normal(0, sigma_m, position_m.shape)
        users: list[Position] = []
        for name, (x, y, z), height_m in zip(ids, fixes.tolist(), position_m[:, 2], strict=True):
            users.append({"id": name, "x": x, "y": y})
            if height_m:  # a trace with no heights comes from a tracker of the floor alone
                users[-1]["z"] = z
            if self._states_sigma:
                users[-1]["sigma_m"] = sigma_m
        update = Positions(type="positions", seq=self._next_seq(), t=t_s, users=users)
        if gone:
            update["gone"] = gone
        return update

    def _receive(self, t_s: float) -> Csi | None:
        ids, position_m = self._users_at(t_s)
        if not ids:
            return None
        slots: list[int | None] | None = None
        if self._rig.emulator.receiver == "full":
            gain = self._radio.table(position_m)
        else:
            x_m, seated = self._seats(tuple(self._pinch_x_m(t_s)))
            gain, slots = self._radio.rows(x_m[None], position_m[None])[0], seated.copy()
        gain = self._oscillators.turn_at(gain, ids, t_s)
        deviation = math.sqrt(0.5 / self._rig.emulator.pilot_symbols)
        gain += self._receiver_rng.normal(0, deviation, (*gain.shape, 2)).view(np.complex128)[..., 0]
        if not (gain_db := self._rig.emulator.receiver_gain_db):
            return Csi(list(ids), gain / self._radio.amplitude, slots, self._next_seq(), t_s)
        noise_var = 10 ** ((self._rig.radio.noise_dbm + gain_db) / 10)
        return Csi(list(ids), gain * math.sqrt(noise_var), slots, self._next_seq(), t_s, np.full(len(gain), noise_var))
