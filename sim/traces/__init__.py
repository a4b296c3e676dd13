"""Reads the files that labs record users' positions and CSI in.

`read.py` lists the formats. Each is one reader, in the folder of its kind: tables, streams, messages, arrays or ros.
`reading` holds their interface and all that follows a reader, and `values` the spellings of numbers, times and names.
"""

from pinchloop.sim.traces.messages.updates import from_updates
from pinchloop.sim.traces.placement import fit, share_outside
from pinchloop.sim.traces.read import read_trace
from pinchloop.sim.traces.trace import MAX_GAP_S, Trace

__all__ = ["MAX_GAP_S", "Trace", "fit", "from_updates", "read_trace", "share_outside"]
