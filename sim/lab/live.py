"""Plays a trace to a running daemon, in real time."""

import heapq
import time
from collections.abc import Callable, Iterator

import numpy as np

from pinchloop.controller.config.rig import Rig
from pinchloop.controller.kernels.arrays import FloatArray
from pinchloop.controller.messages.incoming import Csi
from pinchloop.controller.net.client import Client
from pinchloop.sim.traces import Trace


def publish(trace: Trace, rig: Rig, progress: Callable[[float], None]) -> int:
    """Send the trace's samples and CSI as they stand, with no emulated sensor between. Returns how many updates."""
    start_s, epoch_s, sent = None, time.time(), 0
    with Client(rig) as client:
        for t_s, update in heapq.merge(_positions(trace, rig), trace.csi, key=lambda timed: timed[0]):
            if start_s is not None:
                time.sleep(max(start_s + t_s - time.monotonic(), 0.0))
            t = epoch_s + t_s  # the trace's own spacing, which a late wake must not blur
            if isinstance(update, Csi):
                client.send_csi(
                    update.users, update.gain, slots=update.slots, noise_var=update.noise_var, t=t, source=update.source
                )
            else:
                client.send_positions(update, t=t)
            start_s = start_s or time.monotonic() - t_s  # the first update waits for the daemon
            sent += 1
            progress(t_s)
    return sent


def _positions(trace: Trace, rig: Rig) -> Iterator[tuple[float, dict[str, FloatArray] | Csi]]:
    position = rig.tracking.from_rig(trace.position_m)
    times, firsts, counts = np.unique(trace.t_s, return_index=True, return_counts=True)
    for t_s, first, count in zip(times, firsts, counts, strict=True):
        yield float(t_s), {trace.users[trace.user[n]]: position[n] for n in range(first, first + count)}
