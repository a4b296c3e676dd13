"""Who is present, and what has been reported of them. Every array has one entry per user, in order of arrival."""

import math
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pinchloop.controller.belief.estimates import COLUMNS, estimates
from pinchloop.controller.belief.measurements import measure
from pinchloop.controller.belief.model import guide_table
from pinchloop.controller.belief.noise_floor import FLOOR
from pinchloop.controller.belief.presence import Presence
from pinchloop.controller.belief.records import ENTRY, NEW_FIX, RECORD, Entries, blank_records, pick_records
from pinchloop.controller.belief.tracking import observe
from pinchloop.controller.config.rig import Rig
from pinchloop.controller.inputs import limits
from pinchloop.controller.inputs.errors import InputError
from pinchloop.controller.kernels.arrays import ComplexArray, FloatArray, IntArray
from pinchloop.controller.kernels.jit import plain
from pinchloop.controller.messages.incoming import Csi, Positions

_NEWCOMER = blank_records(1)
_NEWCOMER["row"] = -1
_NEWCOMER["measured_s"] = _NEWCOMER["table_s"] = _NEWCOMER["changed_s"] = _NEWCOMER["fixes"][0, 0, 0] = -np.inf
_NEWCOMER["anchor_m"], _NEWCOMER["linked_s"] = -1, -np.inf
_NEWCOMER["level"] = _NEWCOMER["turn"] = 1
_REMEMBERED_POWERS = 4096
_CALIBRATED = np.zeros(0)


def room(rig: Rig) -> int:
    """How many users may be present at once."""
    return min(limits.MAX_USERS, limits.MAX_TABLE_ENTRIES // rig.geometry.enabled.size)


@lru_cache(maxsize=16)
def _cells(slots: tuple[int | None, ...], waveguides: tuple[int, ...], length: int) -> IntArray:
    return np.array([m * length + (slots[m] or 0) for m in waveguides])


class Packet(NamedTuple):
    """The part of a CSI update that was taken in."""

    columns: IntArray
    """[U]: its users."""
    cells: IntArray
    """[N]"""
    gains: ComplexArray
    """[U, N]: g, before √P/σ."""
    views: FloatArray
    """All users' `estimates` just before."""


class Users:
    def __init__(self, rig: Rig, smooth: bool) -> None:
        """Without `smooth`, the latest report is taken as it stands."""
        self.rig, self.smooth = rig, smooth
        self.objective = rig.radio.transmitters
        """What to choose slots for. Steered users who cannot be followed count as free."""
        self.locked = self.objective == "locked"
        self.guides = guide_table(rig.geometry)
        self.wavenumber = 2 * math.pi / rig.geometry.wavelength_m
        self.entries: Entries = np.zeros((0, rig.geometry.enabled.size), ENTRY)
        self.roster = 0
        """Counts the changes in who is present."""
        self.surprises = 0
        """Counts the reports that overturned what was known: a jump, a user's first CSI, a change after calm."""
        self.wild_fixes = 0
        self._by_name: dict[str, Presence] = {}
        self._fixes_wait, self._arrived = False, 0
        self._free_rows: list[int] = []
        self._all_entries = self.entries
        self._floors = np.zeros(len(self.guides), FLOOR)
        self._floors["cell"] = -1
        self._powers_dbm: dict[str, float] = {}  # they outlast their users' absence
        self._named: list[str | int] = []  # by the latest CSI
        self._named_users: list[Presence] = []
        self._named_roster, self._columns = -1, np.zeros(0, np.int64)
        self._oldest_s = math.inf
        self._sigma_m, self._timeout_s = rig.tracking.position_sigma_m, rig.tracking.user_timeout_s
        # The record after the last user's is always a newcomer's, so that one copy both removes and adds.
        self._store = pick_records(_NEWCOMER, [0])
        self._store["amplitude"] = self._amplitude(rig.radio.user_power_dbm)
        self._expose()

    def __len__(self) -> int:
        return len(self._by_name)

    def ids(self) -> list[str | int]:
        return self._ids.copy()

    def arrivals(self) -> list[int]:
        return [user.arrival for user in self._by_name.values()]

    def estimates(self, now_s: float) -> FloatArray:
        """[K, estimates.COLUMNS]"""
        return estimates(self.records, float(now_s), self.wavenumber, self.smooth)

    def report(self, update: Positions, now_s: float) -> bool:
        """Note positions. Of one source, only each user's newest is kept until `track` takes them in.

        Returns False if newer updates have overtaken every one of them.
        """
        reports = update["users"]
        names = [str(report["id"]) for report in reports]
        if "gone" in update or not all(map(self._by_name.__contains__, names)):
            self.admit([report["id"] for report in reports], set(map(str, update.get("gone", ()))), now_s)
        stamp, seq, source, smooth = update.get("t"), update.get("seq"), update.get("source"), self.smooth
        overtaken = 0
        for name, report in zip(names, reports, strict=True):
            if (user := self._by_name.get(name)) is None:
                continue
            if (time_s := user.clocks[source].local(stamp, seq, now_s) if smooth else now_s) is None:
                overtaken += 1
                continue
            user.heard_s = now_s
            if (power_dbm := report.get("power_dbm")) is not None and power_dbm != self._powers_dbm.get(name):
                self._powers_dbm[name], self.amplitude[user.column] = power_dbm, self._amplitude(power_dbm)
                if len(self._powers_dbm) > _REMEMBERED_POWERS:
                    del self._powers_dbm[next(iter(self._powers_dbm))]
            if (sigma_m := report.get("sigma_m")) is None:
                sigma_m = self._sigma_m
            if source != user.source:
                self.track()
            role = user.role(source, sigma_m, now_s)
            x, y, z, self._fixes_wait = report["x"], report["y"], report.get("z") or 0.0, True
            NEW_FIX.pack_into(self._bytes, user.column * RECORD.itemsize, role, time_s, x, y, z, sigma_m)
        return not reports or overtaken < len(reports)

    def track(self) -> None:
        if self._fixes_wait:
            wild, begun = observe(self.records, self.smooth)
            self.wild_fixes += wild
            self.surprises += begun
            self._fixes_wait = False

    def measure(self, update: Csi, waveguides: Sequence[int], now_s: float) -> Packet | None:
        """Take in CSI. Of rows at given slots, only those of `waveguides` count. It refuses as `admit` does."""
        if update.users != self._named or self.roster != self._named_roster:  # a receiver mostly repeats itself
            self._name(update.users, now_s)
        for user in self._named_users:
            user.heard_s = now_s
        slot_x_m = self.rig.geometry.slot_x_m
        if update.slots is None:
            cells = np.arange(slot_x_m.size)
        elif waveguides:
            cells = _cells(tuple(update.slots), tuple(waveguides), slot_x_m.shape[1])
        else:
            return None
        self.track()
        views = np.empty((len(self.records), COLUMNS))
        packet = Packet(self._columns, cells, np.empty((len(self._columns), len(cells)), np.complex128), views)
        noise_var, now_s = _CALIBRATED if update.noise_var is None else update.noise_var, float(now_s)
        heard = plain(update.gain, np.complex128).reshape(-1, len(self._columns))
        known = self.records, self.entries, self._floors, self.guides, slot_x_m
        self.surprises += measure(*known, heard, noise_var, *packet, now_s, self.smooth, self.locked)
        return packet

    def _name(self, ids: list[str | int], now_s: float) -> None:
        """Find the columns of a receiver's users, and give each a row of the entries."""
        self.admit(ids, set(), now_s)
        users = [self._by_name[str(name)] for name in ids]
        for user in users:
            if user.row is None:
                user.row = self.records["row"][user.column] = self._take_row()
        self._named, self._named_roster, self._named_users = list(ids), self.roster, users
        self._columns = np.array([user.column for user in users])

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
                'Give each user one lasting id, and name those who have left in "gone".'
            )
        newcomer = len(self)
        for name in sorted(leaving):
            if (row := self._by_name.pop(name).row) is not None:
                self._free_rows.append(row)
        kept = [user.column for user in self._by_name.values()]
        self._store = pick_records(self._store, kept + [newcomer] * (len(new) + 1))
        self._by_name |= {str(name): Presence(name, now_s, self._arrived + n) for n, name in enumerate(new)}
        self._arrived += len(new)
        for column, user in enumerate(self._by_name.values()):
            user.column = column
        self._oldest_s = min(self._oldest_s, now_s)
        self.roster += 1
        self._expose()
        for name in map(str, new):
            if name in self._powers_dbm:
                self.amplitude[self._by_name[name].column] = self._amplitude(self._powers_dbm[name])

    def _expose(self) -> None:
        self._ids = [user.id for user in self._by_name.values()]
        self.records, self._bytes = self._store[:-1], self._store.view(np.uint8).data
        self.amplitude: FloatArray = self.records["amplitude"]
        """[K], √P/σ"""
        self.reported_m: FloatArray = self.records["fixes"][:, 0, 1:4]
        """[K, 3], the latest fixes as they came."""

    def _take_row(self) -> int:
        """An empty row of the entries. Rows are reused, so that users who come and go copy no tables."""
        if self._free_rows:
            self.entries[row := self._free_rows.pop()]["count"] = 0
            return row
        if not len(self._all_entries):  # the system lends the memory only as rows are written
            self._all_entries = np.zeros((room(self.rig), self.entries.shape[1]), ENTRY)
        self.entries = self._all_entries[: len(self.entries) + 1]
        return len(self.entries) - 1

    def _amplitude(self, power_dbm: float) -> float:
        return float(10 ** ((power_dbm - self.rig.radio.noise_dbm) / 20))
