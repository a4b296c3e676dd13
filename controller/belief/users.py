"""Who is present, and what has been reported of them. Every array has one entry per user, in order of arrival."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from pinchloop.controller.belief.clock import SenderClock
from pinchloop.controller.belief.estimates import estimates
from pinchloop.controller.belief.measurements import measure
from pinchloop.controller.belief.model import guide_table
from pinchloop.controller.belief.records import ENTRY, NEW_FIX, RECORD, Entries, blank_records, pick_records
from pinchloop.controller.belief.tracking import observe
from pinchloop.controller.config.rig import Rig
from pinchloop.controller.inputs import limits
from pinchloop.controller.inputs.errors import InputError
from pinchloop.controller.kernels.arrays import FloatArray
from pinchloop.controller.messages.incoming import Csi, Positions

_NEWCOMER = blank_records(1)
_NEWCOMER["row"] = -1
_NEWCOMER["measured_s"] = _NEWCOMER["table_s"] = _NEWCOMER["changed_s"] = _NEWCOMER["fixes"][0, 0, 0] = -np.inf
_NEWCOMER["anchor_m"] = -1


def room(rig: Rig) -> int:
    """How many users may be present at once."""
    return min(limits.MAX_USERS, limits.MAX_TABLE_ENTRIES // rig.geometry.enabled.size)


@dataclass(slots=True)
class _User:
    id: str | int
    heard_s: float
    column: int = 0
    power_dbm: float | None = None
    row: int | None = None
    clock: SenderClock = field(default_factory=SenderClock)  # users may have trackers of their own


class Users:
    def __init__(self, rig: Rig, smooth: bool) -> None:
        """Without `smooth`, the latest report is taken as it stands."""
        self.rig, self.smooth = rig, smooth
        self.guides = guide_table(rig.geometry)
        self.wavenumber = 2 * math.pi / rig.geometry.wavelength_m
        self.entries: Entries = np.zeros((0, rig.geometry.enabled.size), ENTRY)
        self.roster = 0
        """Counts the changes in who is present."""
        self.surprises = 0
        """Counts the reports that overturned what was known: a jump, a user's first CSI, a change after calm."""
        self.wild_fixes = 0
        self._by_name: dict[str, _User] = {}
        self._fixes_wait = False
        self._free_rows: list[int] = []
        self._oldest_s = math.inf
        self._sigma_m, self._timeout_s = rig.tracking.position_sigma_m, rig.tracking.user_timeout_s
        # The record after the last user's is always a newcomer's, so that one copy both removes and adds.
        self._store = pick_records(_NEWCOMER, [0])
        self._store["amplitude"] = self._amplitude(rig.radio.user_power_dbm)
        self._expose()

    def __len__(self) -> int:
        return len(self._by_name)

    def ids(self) -> list[str | int]:
        return [user.id for user in self._by_name.values()]

    def estimates(self, now_s: float) -> FloatArray:
        """[K, estimates.COLUMNS]"""
        return estimates(self.records, float(now_s), self.wavenumber, self.smooth)

    def report(self, update: Positions, now_s: float) -> bool:
        """Note positions. Only each user's newest is kept until `track` takes them in.

        Returns False if newer updates have overtaken every one of them.
        """
        reports = update["users"]
        names = [str(report["id"]) for report in reports]
        if "gone" in update or not all(map(self._by_name.__contains__, names)):
            self.admit([report["id"] for report in reports], set(map(str, update.get("gone", ()))), now_s)
        stamp, seq, smooth = update.get("t"), update.get("seq"), self.smooth
        overtaken = 0
        for name, report in zip(names, reports, strict=True):
            if (user := self._by_name.get(name)) is None:
                continue
            if (time_s := user.clock.local(stamp, seq, now_s) if smooth else now_s) is None:
                overtaken += 1
                continue
            user.heard_s = now_s
            if (power_dbm := report.get("power_dbm")) is not None and power_dbm != user.power_dbm:
                user.power_dbm, self.amplitude[user.column] = power_dbm, self._amplitude(power_dbm)
            if (sigma_m := report.get("sigma_m")) is None:
                sigma_m = self._sigma_m
            x, y, z, self._fixes_wait = report["x"], report["y"], report.get("z") or 0.0, True
            NEW_FIX.pack_into(self._bytes, user.column * RECORD.itemsize, True, time_s, x, y, z, sigma_m)
        return not reports or overtaken < len(reports)

    def track(self) -> None:
        if self._fixes_wait:
            wild, begun = observe(self.records, self.smooth)
            self.wild_fixes += wild
            self.surprises += begun
            self._fixes_wait = False

    def measure(self, update: Csi, waveguides: Sequence[int], now_s: float) -> None:
        """Take in CSI. Of rows at given slots, only those of `waveguides` count."""
        self.admit(update.users, set(), now_s)
        users = [self._by_name[str(name)] for name in update.users]
        for user in users:
            user.heard_s = now_s
        slot_x_m = self.rig.geometry.slot_x_m
        if update.slots is None:
            cells, gains = np.arange(slot_x_m.size), update.gain.reshape(slot_x_m.size, -1)
        elif waveguides:
            cells = np.array([m * slot_x_m.shape[1] + (update.slots[m] or 0) for m in waveguides])
            gains = update.gain if len(waveguides) == len(update.gain) else update.gain[waveguides]
        else:
            return
        self.track()
        views = self.estimates(now_s)
        for user in users:
            if user.row is None:
                user.row = self.records["row"][user.column] = self._take_row()
        columns, gains = np.array([user.column for user in users]), gains.T.copy()
        self.surprises += measure(
            self.records,
            self.entries,
            views,
            columns,
            cells,
            gains,
            self.guides,
            slot_x_m,
            float(now_s),
            self.wavenumber,
        )

    def expire(self, now_s: float) -> None:
        oldest_s = now_s - self._timeout_s
        if self._oldest_s < oldest_s:
            self.admit((), {name for name, user in self._by_name.items() if user.heard_s < oldest_s}, now_s)
            self._oldest_s = min([user.heard_s for user in self._by_name.values()], default=math.inf)

    def admit(self, ids: Iterable[str | int], gone: set[str], now_s: float) -> None:
        """Add and remove users: all of them, or none if they would pass the limit."""
        new = [name for name in ids if str(name) not in self._by_name and str(name) not in gone]
        leaving = gone.intersection(self._by_name)
        if not new and not leaving:
            return
        if (count := len(self) - len(leaving) + len(new)) > (limit := room(self.rig)):
            raise InputError(
                f"users: {count} would be present, and this rig's limit is {limit} at once. "
                'Name those who have left in "gone".'
            )
        newcomer = len(self)
        for name in sorted(leaving):
            if (row := self._by_name.pop(name).row) is not None:
                self._free_rows.append(row)
        kept = [user.column for user in self._by_name.values()]
        self._store = pick_records(self._store, kept + [newcomer] * (len(new) + 1))
        self._by_name |= {str(name): _User(name, now_s) for name in new}
        for column, user in enumerate(self._by_name.values()):
            user.column = column
        self._oldest_s = min(self._oldest_s, now_s)
        self.roster += 1
        self._expose()

    def _expose(self) -> None:
        self.records, self._bytes = self._store[:-1], self._store.view(np.uint8).data
        self.amplitude: FloatArray = self.records["amplitude"]
        """[K], √P/σ"""
        self.reported_m: FloatArray = self.records["fixes"][:, 0, 1:4]
        """[K, 3], the latest fixes as they came."""

    def _take_row(self) -> int:
        """An empty row of the entries. Rows are reused, so that users who come and go copy no tables."""
        if not self._free_rows:
            before = self.entries
            self.entries = np.zeros((min(max(2 * len(before), len(self)), room(self.rig)), before.shape[1]), ENTRY)
            self.entries[: len(before)].view(np.uint8)[:] = before.view(np.uint8)
            self._free_rows = list(range(len(self.entries) - 1, len(before) - 1, -1))
        row = self._free_rows.pop()
        self.entries[row]["count"] = 0
        return row

    def _amplitude(self, power_dbm: float) -> float:
        return float(10 ** ((power_dbm - self.rig.radio.noise_dbm) / 20))
