"""Reads the files that labs record users' positions and CSI in."""

from pinchloop.sim.traces.placement import fit, share_outside
from pinchloop.sim.traces.read import read_trace
from pinchloop.sim.traces.trace import MAX_GAP_S, Trace
from pinchloop.sim.traces.updates import from_updates

__all__ = ["MAX_GAP_S", "Trace", "fit", "from_updates", "read_trace", "share_outside"]
