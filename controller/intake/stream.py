"""One type of message from one source: its figures and its symptoms."""

from collections import deque
from statistics import median_low

from pinchloop.controller.config.rig import Rig
from pinchloop.controller.inputs.errors import printable
from pinchloop.controller.intake.order import Order
from pinchloop.controller.intake.placement import Placement
from pinchloop.controller.intake.reception import COUNTS_FROM_ONE, Levels, SlotHistory
from pinchloop.controller.intake.roster import Roster
from pinchloop.controller.intake.symptom import WINDOW_S, Symptom
from pinchloop.controller.messages.forms import Csi, Positions
from pinchloop.controller.messages.sources import Kind, SourceState
from pinchloop.controller.messages.state import Slots

POOL = "*"
"""Stands for all the sources that came after there were too many to list."""
_KEPT = 32  # updates between two reviews. Of a faster source, the newest are a fair sample.
_FIXES = 256  # a review's work, likewise
_RATE_S = 3.0
_SAME_CLOCK_S = 10.0
_SUBJECTS = {"positions": "Positions", "csi": "CSI", "result": "Results", "unknown": "Updates"}
_PLURALS = {"positions": "position updates", "csi": "CSI updates", "result": "results", "unknown": "updates"}
_CHURN = (
    "users' ids keep changing, so phantom users pile up until they time out. "
    'Give each user one lasting id, or name those who have left in "gone".'
)
_MIXED = (
    "two senders seem to be mixed: t, seq or sigma_m jumps back and forth, so one is ignored or masks the other. "
    'Give each sender a "source" of its own.'
)


class Stream:
    """`Intake` fills its queues and counts. All the judging waits for `review`."""

    def __init__(self, source: str | None, kind: Kind, rig: Rig, now_s: float) -> None:
        self.source, self.kind, self.heard_s = source, kind, now_s
        self.updates = self.rejected = self.lost_fixes = 0
        self.last_rejection: str | None = None
        self.stamps: deque[tuple[float, float | None, int | None]] = deque(maxlen=_KEPT)
        """When each update came, with its t and seq."""
        self.positions: deque[tuple[float, Positions]] = deque(maxlen=_KEPT)
        self.csi: tuple[float, Csi, Slots] | None = None
        """The newest, with the slots that the boards confirmed as it came."""
        self._origin = "" if source is None else f' from "{printable(source)}"'
        self._roster, self._order = Roster(rig.tracking.user_timeout_s), Order()
        self._rejections, self._values, self._slots = Symptom(), Symptom(), Symptom()
        self._mixed = Symptom(needs_majority=False)
        self._churned_s = -_RATE_S
        self._counted = 0, 0
        self._arrivals: deque[tuple[float, int]] = deque(maxlen=64)
        self._delays_s: deque[float] = deque(maxlen=2 * _KEPT)
        self._users = 0

    def review(
        self, now_s: float, placement: Placement, levels: Levels, history: SlotHistory, others: int
    ) -> list[str]:
        """Its problems. others: how many updates all streams have had accepted since the last review"""
        subject, rejection = f"{_SUBJECTS[self.kind]}{self._origin}", ""
        good, bad = self.updates - self._counted[0], self.rejected - self._counted[1]
        self._counted = self.updates, self.rejected
        if bad:
            rejection = f"Most {_PLURALS[self.kind]}{self._origin} are rejected. {self.last_rejection}"
        is_anyones = self.kind == "unknown"  # a message with no type may be a slip of any sender's
        self._rejections.count(now_s, bad, others if is_anyones else good, rejection)

        returns = self._take_stamps() + self._take_positions()
        self._mixed.count(now_s, 0 if self.source == POOL else returns, 0, f"{subject}: {_MIXED}")
        if self.csi is not None:
            self._take_csi(now_s, subject, levels, history)
        present = self._roster.present(now_s)
        self._users = len(present)
        if good and (fixes := [seen.fix for seen in present if seen.fix and seen.is_fresh(now_s)]):
            fault = placement.fault(fixes)
            self._values.note(now_s, fault and f"{subject} {fault}")

        problems = [symptom.judge(now_s) for symptom in (self._rejections, self._values, self._slots, self._mixed)]
        if self._roster.churns(now_s):
            self._churned_s = now_s
        if now_s - self._churned_s < WINDOW_S / 2:  # phantoms come and go in waves
            problems.append(f"{subject}: {_CHURN}")
        return list(filter(None, problems))

    def figures(self, now_s: float, epoch_s: float) -> SourceState:
        arrivals, rate_hz, late_ms, jitter_ms = self._arrivals, 0.0, None, None
        while len(arrivals) > 2 and arrivals[0][0] < now_s - _RATE_S:
            arrivals.popleft()
        if len(arrivals) > 1 and (span_s := arrivals[-1][0] - arrivals[0][0]) > 0:
            rate_hz = (arrivals[-1][1] - arrivals[0][1]) / span_s
            if now_s - arrivals[-1][0] > max(3 / rate_hz, 1.0):
                rate_hz = 0.0
        if self._delays_s:
            late_s = epoch_s + median_low(self._delays_s)
            late_ms = round(1e3 * late_s, 2) if abs(late_s) < _SAME_CLOCK_S else None
            jitter_ms = round(1e3 * (max(self._delays_s) - min(self._delays_s)), 2)
        return {
            "source": self.source,
            "type": self.kind,
            "updates": self.updates,
            "rejected": self.rejected,
            "lost_fixes": self.lost_fixes,
            "users": self._users,
            "rate_hz": round(rate_hz, 2),
            "silent_s": round(now_s - self.heard_s, 2),
            "late_ms": late_ms,
            "jitter_ms": jitter_ms,
            "last_rejection": self.last_rejection,
        }

    def _take_stamps(self) -> int:
        """How often the order of CSI jumped back and forth. Positions are judged user by user."""
        stamps, returns = self.stamps, 0
        if stamps:
            self._arrivals.append((stamps[-1][0], self.updates))
            self._delays_s.extend([arrived_s - t for arrived_s, t, _ in stamps if t is not None])
            if self.kind == "csi":
                returns = sum([self._order.returns(t, seq) for _, t, seq in stamps])
            stamps.clear()
        return returns

    def _take_positions(self) -> int:
        """How often a user's order jumped back and forth."""
        queue, roster, returns = self.positions, self._roster, 0
        excess = sum([len(update["users"]) for _, update in queue]) - _FIXES
        while queue:
            arrived_s, update = queue.popleft()
            t, seq, returned = update.get("t"), update.get("seq"), False
            if excess > 0 and len(queue) > 1:
                excess -= len(update["users"])
            else:
                for fix in update["users"]:
                    seen = roster.see(fix["id"], arrived_s)
                    seen.fix = fix
                    returned |= seen.order.returns(t, seq, fix.get("sigma_m"))
            roster.drop(update.get("gone", ()))
            returns += returned
        return returns

    def _take_csi(self, now_s: float, subject: str, levels: Levels, history: SlotHistory) -> None:
        assert self.csi is not None
        (arrived_s, update, actual), self.csi = self.csi, None
        for name in update.users:
            self._roster.see(name, arrived_s)
        fault = levels.fault(update)
        self._values.note(now_s, fault and f"{subject} {fault}")
        if update.slots is not None and (above := history.counts_from_one(update.slots, actual, arrived_s)) is not None:
            self._slots.note(now_s, f"{subject} {COUNTS_FROM_ONE}" if above else None)
