"""When to measure the table, and how long to dwell on each step. `routes` says which slots the steps visit."""

import math

import numpy as np

from pinchloop.controller.belief.channels import SHARP_RAD, unknown_cells
from pinchloop.controller.belief.estimates import SIGMA, STEADY, UNSEEN_M
from pinchloop.controller.belief.forecast import forecast
from pinchloop.controller.belief.users import Users
from pinchloop.controller.inputs.errors import InputError
from pinchloop.controller.kernels.arrays import BoolArray, FloatArray, IntArray
from pinchloop.controller.messages.state import Slots
from pinchloop.controller.motion.pinches import Pinches
from pinchloop.controller.planning.situation import STAYS, move_s
from pinchloop.controller.sounding.routes import first_leg, second_leg

_WAIT_S = 2.0  # people pause for less; a user who is still for longer has been put down or has sat down
_GAIN = 0.5  # the share of the MSE that knowing the phases is expected to save
_LINE_S = 0.004  # a command's way to the board, and the arrival's way back
_NOISE = 0.01  # an entry's error, after √P/σ, that leaves the measured optimum within about 1% of the true one
_LONGEST_DWELL_S = 0.05
_SILENT_S = 1.0
_CONSIDER_S = 0.1


class Sounding:
    def __init__(self, users: Users, pinches: Pinches) -> None:
        self._users, self._pinches = users, pinches
        self._routes: list[IntArray] = []  # each waveguide's slots, in order
        self._later: BoolArray | None = None  # what a second leg will visit
        self._step = self._steps = 0
        self._asked = False
        self._began_s = self._step_s = self._seated_s = self._heard_s = self._considered_s = -math.inf
        self._interval_s, self._reports = 0.0, 0
        self._wait_s, self._pays_at_s = _WAIT_S, -math.inf
        self._roster = self._revision = 0
        self.holds = False
        """Whether a sounding is complete, and no user has come, gone or moved since it began."""

    @property
    def active(self) -> bool:
        return self._step < self._steps

    def reset(self) -> None:
        self._steps, self.holds = 0, False

    def hear(self, now_s: float) -> None:
        """Note CSI from a receiver that follows the pinches, as recorded CSI does not."""
        if 0 < (gap_s := now_s - self._heard_s) < _SILENT_S and not self.active:
            self._interval_s += (gap_s - self._interval_s) * (0.1 if self._interval_s else 1.0)
        self._heard_s = now_s
        self._reports += 1

    def ask(self, now_s: float) -> None:
        if not self.active and now_s - self._heard_s > _SILENT_S:
            raise InputError(
                "No receiver reports CSI for the slots that the pinches are in, so there is nothing to sound with. "
                'Start one that sends "csi" updates; on an emulated rig, set [emulator] receiver = "active".'
            )
        if not self.active:
            self._begin(self._pinches.allowed, now_s, payback_s=0.0)
        self._asked = True

    def _consider(self, views: FloatArray, now_s: float, unasked: bool) -> None:
        """Begin unasked if the receiver has seen every user still for long enough that it should pay."""
        if self.holds and views[:, UNSEEN_M].max() * self._users.wavenumber > SHARP_RAD:
            self._give_up(now_s)  # the receiver has fallen silent, and the tracker sees motion
        steady_s = float(views[:, STEADY].min()) if unasked else 0.0
        if steady_s < self._wait_s or now_s - self._heard_s > _SILENT_S:
            return
        if self.holds and self._revision == self._pinches.revision:
            return
        if len(views) == 1 and views[0, SIGMA] >= 0:  # a lone user's phases do not matter, and the model has the levels
            return
        rig, unknown = self._users.rig, self._pinches.allowed & unknown_cells(self._users, views)
        if not unknown.any():
            return
        steps = int(unknown.sum(axis=1).max())
        stride_s = move_s(rig, float(np.ptp(rig.geometry.slot_x_m)) / steps)
        moving_s, dwelling_s = steps * (stride_s + _LINE_S), steps * self._repeats() * self._interval_s
        if steady_s < 2 * moving_s:
            return
        # Dark, the rig does no better than estimating zero. In slots picked blindly, it does some of the way worse.
        mse = forecast(self._users, *self._pinches.whereabouts(now_s), now_s).mse
        dark = rig.actuators.kind == "switched" or rig.actuators.dark_in_transit
        loss = (len(views) - mse) * (moving_s * (1.0 if dark else 0.2) + dwelling_s * 0.2)
        if not self._users.locked:  # by halves it takes twice as long, and half of the rig works meanwhile
            moving_s, dwelling_s = 2 * moving_s, 2 * dwelling_s
        if loss < _GAIN * mse * STAYS * steady_s:
            self._begin(unknown, now_s, payback_s=moving_s + dwelling_s + loss / (_GAIN * mse))

    def step(self, now_s: float, unasked: bool) -> Slots | None:
        """The slots to command; None while no sounding is under way. unasked: whether one may begin by itself"""
        if not self.active and now_s >= self._considered_s + _CONSIDER_S and self._heard_s > -math.inf:
            self._considered_s = now_s
            self._consider(self._users.estimates(now_s), now_s, unasked)
        if not self.active and not self.holds:
            return None
        if self._disturbed() and not (self._asked and self.active):
            self._give_up(now_s)
        elif self.active and self._measured(now_s):
            self._step += 1
            if not self.active and self._later is not None:
                self._follow(second_leg(self._users, self._pinches, self._later, now_s))
                self._later = None
            self._step_s, self._seated_s, self._revision = now_s, math.inf, self._pinches.revision
            self.holds = not self.active and not self._disturbed()
        elif self.active and now_s - self._step_s > self._patience_s():
            self._give_up(now_s)
        return self._slots() if self.active else None

    def _slots(self) -> Slots:
        return [int(route[min(self._step, len(route) - 1)]) if len(route) else None for route in self._routes]

    def _begin(self, wanted: BoolArray, now_s: float, payback_s: float) -> None:
        routes, self._later = first_leg(self._users, self._pinches, wanted, now_s)
        self._follow(routes)
        self._asked, self.holds, self._roster = False, False, self._users.roster
        self._began_s, self._step_s, self._seated_s, self._pays_at_s = now_s, now_s, math.inf, now_s + payback_s

    def _give_up(self, now_s: float) -> None:
        """After a sounding that did not pay, wait longer for the next."""
        self._wait_s = 2 * self._wait_s if now_s < self._pays_at_s else _WAIT_S
        if self.active and not self._disturbed():  # it is the rig or the receiver that failed, and may again
            self._wait_s += float(self._users.records["steady_s"].min())
        self.reset()

    def _disturbed(self) -> bool:
        users = self._users
        return users.roster != self._roster or bool(users.records["changed_s"].max() > self._began_s)

    def _follow(self, routes: list[IntArray]) -> None:
        self._routes, self._step, self._steps = routes, 0, max(map(len, routes))

    def _measured(self, now_s: float) -> bool:
        """Whether the present step has been measured often enough, for every user that the receiver hears."""
        pinches, users = self._pinches, self._users
        length = pinches.allowed.shape[1]
        awaited = [
            (m, slot)
            for m, slot in enumerate(self._slots())
            if slot is not None and pinches.usable[m] and pinches.allowed[m, slot]
        ]
        if any(pinches.actual[m] != slot for m, slot in awaited):
            return False
        if self._seated_s == math.inf:
            self._seated_s, self._reports = now_s, 0
        if not awaited:
            return any(pinches.usable)
        if self._reports < self._repeats():
            return False
        heard = users.records["measured_s"] > self._began_s - _SILENT_S
        entries = users.entries[users.records["row"][heard, None], [m * length + slot for m, slot in awaited]]
        # A measurement that the next one contradicts was a glitch, or came from the move: listen a little longer.
        confirmed = (entries["count"] >= self._repeats()).all() and not users.records["doubted"].any()
        patient = self._reports < (self._repeats() + 2) * len(users)
        return bool((entries["time_s"] >= self._seated_s).all() and (confirmed or not patient))

    def _repeats(self) -> int:
        wanted = math.ceil(float(self._users.records["noise"].max()) / _NOISE)
        return max(min(wanted, int(_LONGEST_DWELL_S / max(self._interval_s, 1e-4))), 1)

    def _patience_s(self) -> float:
        rig = self._users.rig
        return 2 * move_s(rig, float(np.ptp(rig.geometry.slot_x_m))) + _SILENT_S + 5 * self._interval_s
