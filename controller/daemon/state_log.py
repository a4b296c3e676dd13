"""What the daemon logs, and how often."""

import logging
import math
import re
from collections import Counter

from pinchloop.controller.messages.state import State

log = logging.getLogger(__name__)

_LATE_CURES = {
    "intake": "Send fewer or smaller updates, or raise deadline_ms.",
    "search": "Lower beam_width or raise deadline_ms.",
    "command": "Give the loop a core of its own with [control] cpu, or raise deadline_ms.",
}


class StateLog:
    def __init__(self) -> None:
        self._logged_s: dict[str, float] = {}
        self._unlogged: Counter[str] = Counter()
        self._problems: list[str] = []
        self._online: list[bool] = []
        self._stopped = self._manual = False
        self._missed = 0

    def warn(self, kind: str, text: str, now_s: float, every_s: float = 1.0) -> None:
        """Log at most one warning of a kind in `every_s`, and count the rest."""
        if now_s - self._logged_s.get(kind, -math.inf) < every_s:
            self._unlogged[kind] += 1
            return
        self._logged_s[kind] = now_s
        more = self._unlogged.pop(kind, 0)
        log.warning("%s%s", text, f" ({more:,} more like it went unlogged.)" if more else "")

    def rejected(self, what: str, reason: str, now_s: float) -> None:
        field = re.sub(r"\.\d+", "", reason.partition(":")[0])  # so that the kinds are few
        self.warn(field, f"Rejected {what}: {reason}", now_s)

    def follow(self, state: State, now_s: float) -> None:
        """Log what has changed."""
        if state["problems"] != self._problems:
            for problem in state["problems"]:
                if problem not in self._problems:
                    self.warn(problem[:60], problem, now_s)
            self._problems = state["problems"]
        if (online := [board["online"] for board in state["boards"]]) != self._online:
            for index, board in enumerate(state["boards"]):
                if online[index] and not any(self._online[index : index + 1]):
                    log.info("%s is online.", board["name"])
            self._online = online
        if (stopped := state["status"] == "stopped") != self._stopped:
            log.info("Stopped, until `pinchloop ctl resume`." if stopped else "Resumed.")
            self._stopped = stopped
        if (manual := state["status"] == "manual") and not self._manual:
            log.info("The pinches are held where `move` put them, until `pinchloop ctl resume`.")
        self._manual = manual
        if (missed := state["counters"]["missed_deadlines"]) != self._missed:
            timings, self._missed = state["timings"], missed
            stage = timings["late_stage"] or "search"
            took_ms = max(timings["intake_ms"], timings["search_ms"], timings["command_ms"])
            late_ms = timings["total_ms"] - timings["deadline_ms"]
            text = f"Deadline missed by {late_ms:.1f} ms: {stage} took {took_ms:.1f} ms. {_LATE_CURES[stage]}"
            self.warn("deadline", text, now_s, every_s=30)
