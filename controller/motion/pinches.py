"""The controller's account of its pinches: what it has commanded, what the boards confirm, and what is usable."""

import math
from collections.abc import Sequence

import numpy as np

from pinchloop.controller.config.rig import Rig
from pinchloop.controller.kernels.arrays import BoolArray, FloatArray, IntArray
from pinchloop.controller.messages.state import Slots
from pinchloop.controller.motion.carriage import glide
from pinchloop.drivers.interface.board import BoardStatus

_LINE_BITS = 500  # about a MOVE and a STATUS


class Pinches:
    def __init__(self, rig: Rig) -> None:
        self._actuators, self._geometry = rig.actuators, rig.geometry
        self._slot_x_m: list[list[float]] = rig.geometry.slot_x_m.tolist()
        self.wiring = rig.wiring()
        self.boards = [BoardStatus((None,) * len(guides), (False,) * len(guides)) for guides, _ in self.wiring]
        count = len(self._slot_x_m)
        self.target: Slots = [None] * count
        self.actual: Slots = [None] * count
        self.usable = [False] * count
        self.failed_slots: list[tuple[int, int]] = []
        self.allowed: BoolArray = rig.geometry.enabled
        """[M, L]: the slots that a plan may count on."""
        self.all_allowed = bool(self.allowed.all())
        self.revision = 0
        """Counts the changes in `allowed`."""
        self._steered = self._obeying()
        self._travel_s = [(-math.inf, -math.inf)] * count  # when each pinch last left a slot, and arrived in one
        self._sent_s = [math.inf] * count  # when it was told to leave, until its board says that it has
        # Each carriage's x and velocity when its target was set, and that time.
        self._launch = [(xs[n], 0.0, 0.0) for xs, n in zip(self._slot_x_m, rig.geometry.parked_slots(), strict=True)]
        self._aimed_s = -math.inf
        self.settled_s = -math.inf
        """Since when no pinch has moved or been told to. Infinite while one does."""
        self._standing: tuple[FloatArray, IntArray] | None = None
        self.limits = float(rig.actuators.speed_m_s), float(rig.actuators.accel_m_s2)
        self._note_travel()

    def confirm(self, board: int, status: BoardStatus, now_s: float) -> bool:
        """Note a board's status, and return whether that changes which slots are allowed."""
        before, self.boards[board], self._standing = self.boards[board], status, None
        for m, slot, usable in zip(self.wiring[board][0], status.actual, status.usable, strict=True):
            left_s, arrived_s = self._travel_s[m]
            if arrived_s < math.inf and slot != self.actual[m]:
                left_s, arrived_s = min(self._sent_s[m], now_s), math.inf
            if arrived_s == math.inf and (slot is not None or not status.online):
                arrived_s = now_s
            self._travel_s[m] = left_s, arrived_s
            if slot != self.actual[m] or slot == self.target[m] or not usable:
                self._sent_s[m] = math.inf
            if slot is not None:
                self._launch[m] = self._slot_x_m[m][slot], 0.0, now_s
            self.actual[m], self.usable[m] = slot, usable
        self._note_travel()
        if status.usable == before.usable and status.failed_slots == before.failed_slots and all(status.usable):
            return False
        return self._allow()

    def _allow(self) -> bool:
        self.failed_slots = [
            (guides[m], slot)
            for (guides, _), status in zip(self.wiring, self.boards, strict=True)
            for m, slot in status.failed_slots
        ]
        allowed = self._geometry.enabled.copy()
        for m, slot in self.failed_slots:
            allowed[m, slot] = False
        steered, self._steered = self._steered, self._obeying()
        for m, stuck_in in enumerate(self.actual):
            if any(self.usable) and not self.usable[m]:
                allowed[m] = np.arange(allowed.shape[1]) == stuck_in
        changed = steered != self._steered or not np.array_equal(allowed, self.allowed)
        self.allowed, self.all_allowed = allowed, bool(allowed.all())
        self.revision += changed
        return changed

    def _obeying(self) -> list[bool]:
        """Switches may start with a target waiting. Carriages get none until their board has said where they are."""
        waiting = not any(self.usable) and self._actuators.kind == "switched"
        return [usable or waiting for usable in self.usable]

    def legal(self, slots: Sequence[int | None]) -> Slots:
        """`slots` as they may be commanded: the nearest allowed slot, and none on a waveguide that cannot obey."""
        if self.all_allowed and all(self._steered):
            return list(slots)
        legal: Slots = []
        for slot, steered, row in zip(slots, self._steered, self.allowed, strict=True):
            choices = row.nonzero()[0]
            usable = slot is not None and steered and len(choices)
            legal.append(int(choices[abs(choices - (slot or 0)).argmin()]) if usable else None)
        return legal

    def aim(self, target: Slots, now_s: float) -> None:
        if self._actuators.kind == "sliding":
            self._launch = [(*self.carriage(m, now_s), now_s) for m in range(len(target))]
        for m, (slot, actual) in enumerate(zip(target, self.actual, strict=True)):
            self._sent_s[m] = (
                math.inf if slot is None or slot == actual or not self.usable[m] else min(self._sent_s[m], now_s)
            )
        self.target, self._standing, self._aimed_s = target, None, now_s
        self._note_travel()

    def _note_travel(self) -> None:
        told = min(self._sent_s) < math.inf
        self.settled_s = math.inf if told else max(arrived_s for _, arrived_s in self._travel_s)
        self._bound_for = [
            actual if slot is None else slot for slot, actual in zip(self.target, self.actual, strict=True)
        ]
        self._switched_x_m = [
            None if n is None else xs[n] for xs, n in zip(self._slot_x_m, self._bound_for, strict=True)
        ]

    def bound_for(self) -> Slots:
        """Where each pinch ends up if nothing more is commanded."""
        return self._bound_for

    def was_moving(self, waveguide: int, time_s: float) -> bool:
        """Whether the pinch was between a command, or leaving its slot, and the board's word that it has arrived."""
        left_s, arrived_s = self._travel_s[waveguide]
        return left_s <= time_s < arrived_s or time_s >= self._sent_s[waveguide]

    def carriage(self, waveguide: int, now_s: float) -> tuple[float, float]:
        """The x and velocity to assume for a sliding pinch. Until its board has said, it is taken to start parked."""
        x_m, velocity_m_s, since_s = self._launch[waveguide]
        target = self.target[waveguide]
        if target is None or self.actual[waveguide] is not None:
            return x_m, 0.0
        return glide(x_m, velocity_m_s, self._slot_x_m[waveguide][target], *self.limits, float(now_s - since_s))[:2]

    def whereabouts(self, now_s: float) -> tuple[FloatArray, IntArray]:
        """Each pinch's x, or NaN while it is dark; and its confirmed cell, m·L + slot, or -1. Both are [M]."""
        if self._standing is not None:
            return self._standing
        found = x_m, _ = self._placed(self.actual)
        if self._actuators.kind == "sliding" and not self._actuators.dark_in_transit:
            x_m[:] = [self.carriage(m, now_s)[0] if math.isnan(x) else x for m, x in enumerate(x_m.tolist())]
        if None not in self.actual:
            self._standing = found
        return found

    def switching(self) -> tuple[float, FloatArray, IntArray] | None:
        """While pinches are being switched: the share of that time in which they are lit, and `whereabouts` after it.

        A pinch goes unconfirmed for longer than it is dark, by the time that its command and its report take.
        """
        if self._standing is not None or self._actuators.kind != "switched":
            return None
        left_s = [
            left
            for (left, arrived), slot in zip(self._travel_s, self.target, strict=True)
            if arrived == math.inf and slot is not None
        ]
        if not left_s:
            return None
        line_s = _LINE_BITS / self.wiring[0][1].baud
        dark_s = self._actuators.settle_s + max(self._aimed_s - min(left_s), 0.0)
        return line_s / (line_s + dark_s), *self._placed(self._bound_for)

    def _placed(self, slots: Slots) -> tuple[FloatArray, IntArray]:
        x_m = [math.nan if n is None else xs[n] for xs, n in zip(self._slot_x_m, slots, strict=True)]
        cells = [-1 if n is None else m * self.allowed.shape[1] + n for m, n in enumerate(slots)]
        return np.array(x_m), np.array(cells)

    def shown_x_m(self, now_s: float) -> list[float | None]:
        """Where to draw each pinch. One that is being switched is shown where it is bound for."""
        if self._actuators.kind == "switched":
            return self._switched_x_m
        return [None if math.isnan(x) else x for x in self.whereabouts(now_s)[0].tolist()]
