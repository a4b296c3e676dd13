"""The last whole table of a recording, as a trace."""

from typing import Any

import numpy as np

from pinchloop.controller.kernels.arrays import ComplexArray
from pinchloop.controller.messages.incoming import Csi
from pinchloop.controller.recording import Recording
from pinchloop.export.formats import Arrays

_PERIOD_S = 0.5  # a trace's users leave when it is silent for a second
_REPEATS = 21
_MOST_ENTRIES = 2**23


class Sounded:
    """It is what the controller believed at the end of a sounding, or a table that a receiver sent whole."""

    def __init__(self, recording: Recording) -> None:
        self._rig = recording.rig
        self._assembles = "code" not in recording.about  # 1.0.0 kept no table, but sounded only stable phases
        self._rows: dict[tuple[int, int], tuple[bool, dict[str, complex]]] = {}
        self._state: dict[str, Any] = {"status": None, "users": [], "actual": [None] * len(self._rig.geometry.y_m)}
        self._power_dbm: dict[str, float] = {}
        self._found: tuple[list[str], ComplexArray, list[dict[str, Any]]] | None = None

    def add(self, topic: str, event: Any) -> None:
        if topic == "state":
            if self._assembles and self._state["status"] == "sounding" != event["status"]:
                self._assemble()
            self._state = event
        elif topic == "positions":
            told = (user for user in event["users"] if user.get("power_dbm") is not None)
            self._power_dbm |= {str(user["id"]): user["power_dbm"] for user in told}
        elif topic in ("table", "csi") and event.slots is None:
            self._take(event)
        elif topic == "csi" and self._assembles:
            self._keep_rows(event)

    def arrays(self) -> Arrays | None:
        """`table` is for `solve`. The rest is ten seconds of it, for `replay`."""
        if self._found is None:
            return None
        names, table, users = self._found
        repeats = int(np.clip(_MOST_ENTRIES // table.size, 2, _REPEATS))
        arrays: Arrays = {
            "table": table,
            "csi": np.broadcast_to(table, (repeats, *table.shape)),
            "t": np.arange(repeats) * _PERIOD_S,
            "users": np.array(names),
            "noise_var": np.array(1.0),
        }
        places = {str(user["id"]): [user[axis] for axis in "xyz"] for user in users if user["x"] is not None}
        if places.keys() >= set(names):
            arrays["positions"] = np.array([[places[name] for name in names]] * repeats)
        return arrays

    def _take(self, update: Csi) -> None:
        names, radio = list(map(str, update.users)), self._rig.radio
        if update.noise_var is None:
            power_dbm = np.array([self._power_dbm.get(name, radio.user_power_dbm) for name in names])
            scale = 10 ** ((power_dbm - radio.noise_dbm) / 20)
        else:
            scale = update.noise_var[:, None, None] ** -0.5
        self._found = names, update.gain * scale * self._rig.geometry.enabled[..., None], self._state["users"]

    def _keep_rows(self, update: Csi) -> None:
        for m, slot in enumerate(update.slots or ()):
            if slot is not None and slot == self._state["actual"][m]:
                gains = dict(zip(map(str, update.users), update.gain[m], strict=True))
                self._rows[m, slot] = self._state["status"] == "sounding", gains

    def _assemble(self) -> None:
        """A sounding passed over the few slots that it knew. One that passed over many was given up."""
        enabled, names = self._rig.geometry.enabled, [str(user["id"]) for user in self._state["users"]]
        rows, self._rows = self._rows, {}
        gain = np.where(enabled[..., None], np.full(len(names), np.nan), 0j)
        for cell, (_, gains) in rows.items():
            gain[cell] = [gains.get(name, np.nan) for name in names]
        if names and np.isfinite(gain).all() and sum(fresh for fresh, _ in rows.values()) >= 0.75 * enabled.sum():
            self._take(Csi([*names], gain))
