"""`pinchloop report` on a long recording: its memory must not grow, and all that it writes must stay small.

`python -m benchmarks.report 1000000` takes a million states, which is 20 minutes' worth.
"""

import math
import os
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory

from pinchloop.controller.config.rig import Rig
from pinchloop.controller.loop.describe import Describer
from pinchloop.controller.loop.loop import Loop
from pinchloop.controller.recording import Recorder

STATES_A_SECOND = 833


def record(path: Path, states: int) -> None:
    """Made-up states of four walkers whose ids keep changing, with a decision for each."""
    rig = Rig()
    idle = Describer(Loop(rig)).state(0.0)
    with closing(Recorder(path, rig, overwrite=False, live=False)) as recorder:
        for n in range(states):
            t_s = n / STATES_A_SECOND
            slots = [n // (200 + 70 * m) * 7 % 31 for m in range(4)]
            places = [(15 + 14 * math.sin(t_s / (20 + k)), 4 * math.sin(t_s / (7 + k))) for k in range(4)]
            users = [
                {"id": n // 5000 * 4 + k, "x": x, "y": y, "z": 0.0, "sigma_m": 0.05} for k, (x, y) in enumerate(places)
            ]
            total_ms = 0.3 + n * 0.618 % 0.4 + 3 * (n % 50_000 == 999)
            timings = idle["timings"] | {"search_ms": total_ms, "total_ms": total_ms}
            decision = {"target": slots, "method": "beam", "optimal": False, "timings": timings}
            errors = {"mse": 0.3 + 0.1 * math.sin(t_s), "mse_parked": 0.5, "mse_fixed_array": 1, "mse_source": "model"}
            running = {"t": 1.8e9 + t_s, "status": "running", "users": users, "actual": slots, "pinch_x_m": slots}
            if n % 83 == 0:
                recorder.note("result", t_s, {"type": "result", "values": {"mse": total_ms, "evm_db": -total_ms}})
            recorder.note("decision", t_s, decision | {"budget": 10**6})
            recorder.note("state", t_s, {**idle, **decision, **errors, **running})


def measure(folder: Path, states: int) -> tuple[float, float, float, float]:
    """CPU seconds, peak memory, and the page's and the sheets' sizes, in MB."""
    path = folder / f"{states}.mcap"
    # Recorded in a child too, since a child's peak memory starts from its parent's.
    with ProcessPoolExecutor(1) as pool:
        pool.submit(record, path, states).result()
    with subprocess.Popen([sys.executable, "-m", "pinchloop", "report", path], stdout=subprocess.DEVNULL) as child:
        _, status, usage = os.wait4(child.pid, 0)
    if status:
        raise SystemExit("The report failed.")
    page, sheets = (sum(file.stat().st_size for file in folder.glob(f"{states}.{end}")) for end in ("html", "*.csv"))
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1e3, page / 1e6, sheets / 1e6


def main(most_states: int = 250_000) -> None:
    print(f"{'States':>10} {'CPU, s':>8} {'Memory, MB':>11} {'Page, MB':>9} {'CSV, MB':>8}")
    memory = []
    with TemporaryDirectory() as folder:
        for states in (most_states // 10, most_states):
            cpu_s, memory_mb, page_mb, sheets_mb = measure(Path(folder), states)
            print(f"{states:>10,} {cpu_s:>8.0f} {memory_mb:>11.0f} {page_mb:>9.2f} {sheets_mb:>8.1f}", flush=True)
            memory.append(memory_mb)
    print(f"The longer report takes {page_mb + sheets_mb:.1f} MB in all (target: under 10).")
    print(f"Ten times the states take {memory[1] / memory[0]:.2f} times the memory (target: under 1.2).")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
