"""How the daemon waits for its next event."""

import math
import os
from collections.abc import Callable, Sequence
from typing import Any

import zmq

from pinchloop.controller.config.rig import Rig

_BRISK_S = 0.003
_STEERED_BRISK_S = 0.007  # weights age as they wait, so a 200 Hz receiver is worth a core too
_POLLIN = int(zmq.POLLIN)


class Waiter:
    """It sleeps, unless updates come so briskly that it pays to stay awake for the next.

    A core that has slept wakes late and with cold caches, which costs more than a beam search on the default rig.
    """

    def __init__(self, rig: Rig, clock: Callable[[], float]) -> None:
        self._clock, control = clock, rig.control
        self._brisk_s = _STEERED_BRISK_S if rig.radio.transmitters == "steered" else _BRISK_S
        # A real-time thread that never slept would starve the others, until the kernel stalled it for 50 ms.
        self._may_stay = control.busy_wait and control.realtime_priority is None
        self._update_s = self._awake_until_s = -math.inf

    def note_update(self, now_s: float) -> None:
        if self._may_stay and now_s - self._update_s < self._brisk_s:
            self._awake_until_s = now_s + self._brisk_s
        self._update_s = now_s

    def wait(self, sources: Sequence[Any], until_s: float) -> list[Any]:
        """Those of the sockets and descriptors that are readable, as soon as one is, or none at `until_s`."""
        watched, awake_until_s = [(source, _POLLIN) for source in sources], min(self._awake_until_s, until_s)
        while (now_s := self._clock()) < awake_until_s:
            if ready := zmq.zmq_poll(watched, 0):
                break
            os.sched_yield()
        else:
            ready = zmq.zmq_poll(watched, math.ceil(1e3 * max(until_s - now_s, 0.0)))
        return [source for source, _ in ready]
