"""Writes a clean trace."""

from pathlib import Path

import numpy as np

from pinchloop.sim.traces.trace import Trace
from pinchloop.sim.traces.values.ids import write_id

_BATCH_ROWS = 50_000
_OFF_ORIGIN_M = 1e-12


def write_trace(trace: Trace, path: Path) -> None:
    """CSV `t,user,x,y[,z]` in seconds and metres, on the file's own clock. It reads back to the same samples."""
    axes = 3 if trace.position_m[:, 2].any() else 2
    ids = [_quoted(write_id(name)) for name in trace.users]
    with path.open("w", encoding="utf-8", newline="") as file:
        file.write("t,user,x,y,z\n" if axes == 3 else "t,user,x,y\n")
        for first in range(0, len(trace.t_s), _BATCH_ROWS):
            rows = slice(first, first + _BATCH_ROWS)
            t_ns = np.rint(trace.t_s[rows] * 1e9).astype(np.int64) + trace.start_ns
            position = trace.position_m[rows, :axes].copy()
            if axes == 3:  # a user who really is at 0,0,0 must not read as a lost fix
                position[~position.any(axis=1), 2] = _OFF_ORIGIN_M
            for t, user, xyz in zip(t_ns.tolist(), trace.user[rows].tolist(), position.tolist(), strict=True):
                file.write(f"{_seconds(t)},{ids[user]},{','.join(map(repr, xyz))}\n")


def _seconds(t_ns: int) -> str:
    whole, fraction = divmod(abs(t_ns), 10**9)
    return f"{'-' * (t_ns < 0)}{whole}.{fraction:09}".rstrip("0").removesuffix(".")


def _quoted(cell: str) -> str:
    """Also quotes the separators of other locales, at which a spreadsheet there would start a new cell."""
    return '"' + cell.replace('"', '""') + '"' if any(mark in cell for mark in ',;|"\t\r\n') else cell
