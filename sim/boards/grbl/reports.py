"""How Grbl words its status and its work offsets, as `$10` and `$13` have it."""

from collections.abc import Mapping, Sequence

from pinchloop.drivers.grbl import survey
from pinchloop.sim.boards.grbl.settings import STATUS_MASK


class Reporter:
    def __init__(self, settings: Mapping[int, float]) -> None:
        self._settings = settings
        self.offset_in = self._overrides_in = 0
        """How many reports pass before the next that has the work offset."""

    def status(
        self, state: str, count_mm: Sequence[float], offset_mm: Sequence[float], feed_mm_s: float, free: str
    ) -> str:
        """The answer to `?`. `free` is the room in the planner and in the receive buffer."""
        mask, feed = int(self._settings[STATUS_MASK]), 60 * feed_mm_s
        work_mm = [count - offset for count, offset in zip(count_mm, offset_mm, strict=True)]
        fields = [
            state,
            f"MPos:{self._numbers(count_mm)}" if mask & 1 else f"WPos:{self._numbers(work_mm)}",
            *[f"Bf:{free}"] * bool(mask & 2),
            f"FS:{feed / 25.4:.1f},0" if self._settings[survey.REPORT_INCHES] else f"FS:{feed:.0f},0",
        ]
        busy = state not in ("Idle", "Alarm")
        if not self.offset_in:
            fields.append(f"WCO:{self._numbers(offset_mm)}")
            self.offset_in, self._overrides_in = 30 if busy else 10, self._overrides_in or 1
        if not self._overrides_in:
            fields.append("Ov:100,100,100")
            self._overrides_in = 20 if busy else 10
        self.offset_in -= 1
        self._overrides_in -= 1
        return f"<{'|'.join(fields)}>"

    def offsets(self, offset_mm: Sequence[float]) -> list[str]:
        """The answer to `$#`."""
        zero = self._numbers([0] * len(offset_mm))
        others = (f"[G{number}:{zero}]" for number in (55, 56, 57, 58, 59, 28, 30, 92))
        return [f"[G54:{self._numbers(offset_mm)}]", *others, f"[TLO:{self._numbers([0])}]", f"[PRB:{zero}:0]"]

    def _numbers(self, values_mm: Sequence[float]) -> str:
        inches = self._settings[survey.REPORT_INCHES]
        return ",".join(f"{value / 25.4:z.4f}" if inches else f"{value:z.3f}" for value in values_mm)
