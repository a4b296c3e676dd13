"""How long a trace takes to read, and in how much memory. `--large` adds ten million rows, which takes minutes."""

import gzip
import json
import subprocess
import sys
from collections.abc import Callable, Iterator
from datetime import UTC, datetime
from itertools import islice
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np

from pinchloop.controller.inputs import limits

MILLION = 10**6
TARGET_S, TARGET_MB = 5, 500  # for a million rows
USERS, RATE_HZ, UNIX_S = 4, 100, 1_773_069_083

# Runs the command, then gives its peak memory. ru_maxrss would count the parent's too.
_MEASURED = """
import atexit, sys, time
from pathlib import Path
from pinchloop.cli import main
peak_kb = lambda: Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]
atexit.register(lambda: print(time.process_time(), peak_kb(), file=sys.stderr))
main()
"""


class Case(NamedTuple):
    header: str
    row: Callable[[int, int, float, float], str]
    """From the frame, the user, x and y."""
    encoding: str = "utf-8"
    gzipped: bool = False


def _clean(frame: int, user: int, x: float, y: float) -> str:
    return f"{frame / RATE_HZ:.2f},u{user},{x:.6f},{y:.6f}"


def _iso(frame: int) -> str:
    return datetime.fromtimestamp(UNIX_S + frame / RATE_HZ, UTC).isoformat(timespec="milliseconds")


def _motive(frame: int, user: int, x: float, y: float) -> str:
    n = frame * USERS + user
    pose = f"0.000035,0.000016,-0.000030,-1.000000,{x + 5 - 5 * user:.6f},1.500000,{y:.6f}" if n % 50 else ",,,,,,"
    return f"{n},{n / RATE_HZ:.6f},{pose}"


CASES = {
    "clean": Case("t,user,x,y", _clean),
    "clean, gzip": Case("t,user,x,y", _clean, gzipped=True),
    "quoted ids, Unix seconds": Case(
        '"tag","time","x","y"', lambda n, user, x, y: f'"u{user}",{UNIX_S + n / RATE_HZ:.6f},{x:.6f},{y:.6f}'
    ),
    "UTF-16, ISO dates, decimal commas": Case(
        "Time;Tag;X [mm];Y [mm]",
        lambda n, user, x, y: f"{_iso(n)};{user};" + f"{x * 1e3:.1f};{y * 1e3:.1f}".replace(".", ","),
        "utf-16",
    ),
    "rostopic, nanoseconds": Case(
        "%time,field.header.stamp,field.child_frame_id," + ",".join(f"field.pose.position.{axis}" for axis in "xyz"),
        lambda n, user, x, y: f"{UNIX_S * 10**9 + n * 10**7 + 1}," * 2 + f"u{user},{x!r},{y!r},1.5",
    ),
    "Motive, 2% lost": Case(
        "Format Version,1.23,Length Units,Meters\n\n"
        f",Type{',Rigid Body' * 7}\n,Name{',u0' * 7}\n,{',Rotation' * 4}{',Position' * 3}\nFrame,Time,X,Y,Z,W,X,Y,Z",
        _motive,
    ),
    "JSON Lines": Case(
        "",
        lambda n, user, x, y: (
            f'{{"type":"positions","t":{n / RATE_HZ},"users":[{{"id":"u{user}","x":{x:.4f},"y":{y:.4f}}}]}}'
        ),
    ),
}


def _lines(case: Case) -> Iterator[str]:
    """Users who walk round and round circles, side by side."""
    angles = np.linspace(0, 2 * np.pi, 1200, endpoint=False)
    circle = list(zip((2 * np.cos(angles)).tolist(), (2 * np.sin(angles)).tolist(), strict=True))
    for frame in range(sys.maxsize):
        x, y = circle[frame % len(circle)]
        for user in range(USERS):
            yield case.row(frame, user, x + 5 * user, y) + "\n"


def _write(case: Case, rows: int, path: Path) -> None:
    with gzip.open(path, "wt", 1, case.encoding) if case.gzipped else path.open("w", encoding=case.encoding) as file:
        file.write(case.header + "\n")
        file.writelines(islice(_lines(case), rows))


def run_trace(path: Path) -> tuple[subprocess.CompletedProcess[str], float, float]:
    """`pinchloop trace --json`, with its CPU seconds from start to exit and its peak MB."""
    done = subprocess.run([sys.executable, "-c", _MEASURED, "trace", path, "--json"], capture_output=True, text=True)
    cpu_s, peak_kb = map(float, done.stderr.split()[-2:])
    return done, cpu_s, peak_kb * 1024 / 1e6


def _report(name: str, cpu_s: float, peak_mb: float, scale: int = 1) -> None:
    verdict = "met" if cpu_s <= TARGET_S * scale and peak_mb <= TARGET_MB * scale else "MISSED"
    print(f"{name:46}{cpu_s:7.1f}{TARGET_S * scale:8}{peak_mb:9.0f}{TARGET_MB * scale:8}  {verdict}", flush=True)


def main() -> None:
    print(f"{'pinchloop trace --json':46}{'CPU s':>7}{'target':>8}{'peak MB':>9}{'target':>8}")
    runs = [(name, 1) for name in CASES] + [("clean", 10)] * ("--large" in sys.argv)
    with TemporaryDirectory() as folder:
        path = Path(folder) / "trace"
        for name, millions in runs:
            _write(CASES[name], millions * MILLION, path)
            done, cpu_s, peak_mb = run_trace(path)
            summary = json.loads(done.stdout or "{}")
            if summary.get("samples", 0) + summary.get("skipped", 0) != millions * MILLION:
                sys.exit(f"{name} was misread: {done.stdout}{done.stderr}")
            _report(f"{millions}M rows: {name}", cpu_s, peak_mb, millions)

        # In many members, which is the slow case: the trailer of a single one gives its size away.
        mebibyte = gzip.compress(b"0.00,u0,1.0,2.0\n" * 2**16)
        path.write_bytes(gzip.compress(b"t,user,x,y\n") + mebibyte * (4 * limits.MAX_TRACE_BYTES // 2**20))
        done, cpu_s, peak_mb = run_trace(path)
        if "limit of 1 GiB" not in done.stderr:
            sys.exit(f"4 GiB was not refused: {done.stderr}")
        _report("refusing gzip that unpacks to 4 GiB", cpu_s, peak_mb)


if __name__ == "__main__":
    main()
