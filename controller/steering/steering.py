"""Python's side of steering: clocks, users who come and go, and what to say when it cannot be done."""

import math

import numpy as np

from pinchloop.controller.belief.estimates import COLUMNS
from pinchloop.controller.belief.forecast import Forecast, source_of
from pinchloop.controller.belief.sampling import NORMALS
from pinchloop.controller.belief.users import Packet, Users
from pinchloop.controller.config.rig import Transmitters
from pinchloop.controller.inputs.errors import printable
from pinchloop.controller.kernels.arrays import BoolArray, FloatArray, IntArray
from pinchloop.controller.messages.state import Slots, Transmit
from pinchloop.controller.motion.pinches import Pinches
from pinchloop.controller.steering.expectation import expect
from pinchloop.controller.steering.phases import follow
from pinchloop.controller.steering.tracks import RADIO, TRACK
from pinchloop.controller.steering.weights import sweeps_and_work, weigh

_FOLLOWED_RAD2 = 1.0
_STEERABLE_RAD2 = 0.3  # up to which slots are chosen for the steered objective
_SILENT_S, _SILENT_GAPS = 0.1, 5
_PATIENCE_S = 1.0
_ALIAS_TURNS = 0.42  # from one packet to the next
_REVIEW_S = 0.05
_RETHINK_S = 0.3  # longer than a move leaves the phases in doubt
_FIRST_INTERVAL_S = 0.005
_SAME_S = 1e-5


class Steering:
    def __init__(self, users: Users, pinches: Pinches) -> None:
        self._users, self._pinches = users, pinches
        self._delay_s = self._lead_s = float(users.rig.radio.feedback_delay_s)
        count = len(pinches.allowed)
        self._radios, self._tracks = np.zeros(0, RADIO), np.zeros((0, count), TRACK)
        self._present: list[int] = []  # each column's `arrival`
        self._roster = self._packets = self._windows = 0
        self._cells = np.full(count, -1)  # where each waveguide was last measured
        self._t_s, self._heard_s, self._reviewed_s = 0.0, -math.inf, -math.inf
        self._common_rad_s, self._window_s, self._applied_s = 0.0, _FIRST_INTERVAL_S, -math.inf
        self._gap_s = 0.0  # the longest recent one on our clock, which a simulated receiver's may not keep up with
        self._content_s = 0.0  # when the objective last suited the users
        self._due, self._stamped = False, True
        self._transmit: Transmit | None = None
        self._lost_s: dict[int, float] = {}  # since when each user has not been followed
        self.followed: list[bool] = []
        self.problems: list[str] = []

    @property
    def work(self) -> int:
        """What `decide` will take."""
        return sweeps_and_work(len(self._cells), len(self._users))[1] if self._due else 0

    def hear(self, packet: Packet | None, t_s: float | None, late_s: float, now_s: float) -> None:
        """packet: None if no row of the CSI counts; t_s: its stamp; late_s: against the quickest recent CSI"""
        self._seat()
        if self._heard_s > -math.inf:
            self._gap_s = max(min(now_s - self._heard_s, _PATIENCE_S / _SILENT_GAPS), 0.9 * self._gap_s)
        self._stamped, self._due, self._heard_s = t_s is not None, True, now_s
        self._lead_s = max(self._delay_s, float(late_s))  # no user can apply weights before they are published
        self._t_s = float(now_s if t_s is None else t_s)
        self._time_window(self._t_s + self._lead_s)
        if packet is None:
            return
        users, slot_x_m = self._users, self._users.rig.geometry.slot_x_m
        if len(packet.cells) > len(self._cells):  # a whole table
            seated = self._pinches.whereabouts(now_s)[1]
            packet = packet._replace(cells=seated[seated >= 0], gains=packet.gains[:, seated[seated >= 0]].copy())
        known = self._radios, self._tracks, self._cells, users.records, users.guides, slot_x_m
        self._common_rad_s = follow(*known, *packet, self._t_s, float(now_s), self._common_rad_s)

    def decide(self, target: Slots, now_s: float) -> None:
        """Find the weights that follow from new CSI. target: the slots that are about to be commanded"""
        self._seat()
        if self._due and len(self._radios):
            self._due, self._packets = False, self._packets + 1
            self._weigh(self._staying(target, now_s))
        if now_s - self._reviewed_s >= _REVIEW_S or self._packets < 8:
            self._review(now_s)

    def transmit(self, now_s: float) -> Transmit:
        """With no CSI the weights go stale, and none at all are better."""
        if self._transmit is None or self._silent(now_s):
            return {"t": self._t_s, "users": [], "re": [], "im": [], "offset_hz": []}
        return self._transmit

    def forecast(self, x_m: FloatArray, cells: IntArray, now_s: float) -> Forecast | None:
        """As `belief.forecast`. None while the users are unweighted."""
        users = self._users
        if self._transmit is None or self._silent(now_s) or self._roster != users.roster:
            return None
        weights, views = np.empty(len(x_m), np.complex128), np.empty((len(users), COLUMNS))
        known = self._radios, self._tracks, users.records, users.entries, users.guides, x_m, cells, float(now_s)
        mse, weights_mse, *counts = expect(*known, users.smooth, self._lead_s, self._window_s, NORMALS, weights, views)
        return Forecast(mse, weights, weights_mse, source_of(*counts), views)

    def _time_window(self, applied_s: float) -> None:
        """How long weights stay in force. It is a mean over time, so lost and late packets count for more."""
        held_s, self._applied_s = applied_s - self._applied_s, applied_s
        if _SAME_S < held_s < _PATIENCE_S:
            self._windows += 1
            held_s = held_s if self._windows == 1 else min(held_s, 6 * self._window_s)
            share = 1 / self._windows if self._windows < 8 else 0.02 * held_s / self._window_s
            self._window_s += share * (held_s - self._window_s)

    @property
    def _silence_s(self) -> float:
        return max(_SILENT_S, _SILENT_GAPS * max(self._window_s, self._gap_s))

    def _silent(self, now_s: float) -> bool:
        return now_s - self._heard_s > self._silence_s

    def _staying(self, target: Slots, now_s: float) -> IntArray:
        """The measured cells, less those that their pinch is leaving."""
        pinches = self._pinches
        if target == pinches.actual and now_s >= pinches.settled_s:
            return self._cells
        leaving = [
            pinches.was_moving(m, now_s) or (pinches.usable[m] and slot not in (None, pinches.actual[m]))
            for m, slot in enumerate(target)
        ]
        return np.where(leaving, -1, self._cells)

    def _weigh(self, cells: IntArray) -> None:
        ids, out = self._users.ids(), np.empty((3, len(self._radios)))
        middle_s, sweeps = self._t_s + self._lead_s + self._window_s / 2, sweeps_and_work(len(cells), len(ids))[0]
        weigh(
            self._radios, self._tracks, cells, self._t_s, middle_s, self._window_s, sweeps, self._packets, NORMALS, out
        )
        re, im, offset_hz = out.tolist()
        if 0.0 in re:  # some have no weight yet. Those whom a receiver has named get 1.
            out[0, (out[0] == 0) & (out[1] == 0)] = 1
            listed = self._users.records["row"] >= 0
            ids, (re, im, offset_hz) = [ids[k] for k in listed.nonzero()[0]], out[:, listed].tolist()
        self._transmit = {"t": self._t_s, "users": ids, "re": re, "im": im, "offset_hz": offset_hz}

    def _seat(self) -> None:
        """Keep each user's column as others come and go."""
        if self._roster == self._users.roster:
            return
        present, before = self._users.arrivals(), {arrival: k for k, arrival in enumerate(self._present)}
        radios, tracks = np.zeros(len(present), RADIO), np.zeros((len(present), len(self._cells)), TRACK)
        kept = [before[arrival] for arrival in present if arrival in before]  # newcomers come last
        radios[: len(kept)], tracks[: len(kept)] = self._radios[kept], self._tracks[kept]
        radios["heard_s"][len(kept) :] = -np.inf
        self._radios, self._tracks, self._present, self._roster = radios, tracks, present, self._users.roster
        self._reviewed_s = -math.inf
        if not present:
            self._transmit = None

    def _review(self, now_s: float) -> None:
        self._reviewed_s, radios = now_s, self._radios
        heard = now_s - radios["heard_s"] <= self._silence_s + _REVIEW_S
        self.followed = (heard & (radios["doubt_rad2"] < _FOLLOWED_RAD2)).tolist()
        each = zip(self._present, self.followed, strict=True)
        self._lost_s = {arrival: self._lost_s.get(arrival, now_s) for arrival, followed in each if not followed}
        lost = np.array([now_s - self._lost_s.get(arrival, now_s) >= _PATIENCE_S for arrival in self._present], bool)
        steerable = ~lost & (radios["doubt_rad2"] < _STEERABLE_RAD2)
        fitting: Transmitters = "steered" if 2 * steerable.sum() >= len(steerable) else "free"
        if fitting == self._users.objective or now_s - self._content_s > _RETHINK_S:
            self._users.objective, self._content_s = fitting, now_s
        self.problems = []
        if (lost & ~heard).any():
            self.problems.append(
                f"No CSI comes for {self._names(lost & ~heard)}, so no weights can be found. Have the receiver report "
                'them at the slots in state\'s actual, or set [radio] transmitters = "free".'
            )
        if (lost & heard).any():
            self.problems.append(
                f"The phase of {self._names(lost & heard)} cannot be followed: it changes too much within the "
                "feedback delay. Send CSI more often, shorten feedback_delay_s, or use a steadier oscillator."
            )
        turns = abs(radios["offset_rad_s"] - self._common_rad_s) * radios["period_s"] / (2 * math.pi)
        if (
            far := heard
            & (turns > _ALIAS_TURNS)
            & (radios["offset_s"] > _PATIENCE_S)
            & (radios["doubt_rad2"] < _STEERABLE_RAD2)
        ).any():
            self.problems.append(
                f"The carrier of {self._names(far)} is off the others' by about half the CSI rate or more, so its "
                "offset may be mistaken for an alias. Send CSI more often, or correct the carrier first."
            )
        if not self._stamped and not self._silent(now_s):
            self.problems.append('CSI has no "t", so users cannot tell when their weights apply. Stamp each packet.')

    def _names(self, which: BoolArray) -> str:
        names = [f'"{printable(name, 20)}"' for name, chosen in zip(self._users.ids(), which, strict=True) if chosen]
        more = f" and {len(names) - 4} more" if len(names) > 4 else ""
        return f"user{'s' * (len(names) > 1)} {', '.join(names[:4])}{more}"
