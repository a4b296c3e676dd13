"""A new process's time until a rig's kernels are loaded: with none on disk, and then with all."""

import os
import subprocess
import sys
import tempfile
import time

_START = """
import sys
from pinchloop import Rig
from pinchloop.controller.daemon.warm import warm
warm(Rig(radio={"transmitters": sys.argv[1]}))
"""


def start_s(kind: str, cache: str) -> float:
    began_s, variables = time.perf_counter(), os.environ | {"NUMBA_CACHE_DIR": cache}
    subprocess.run([sys.executable, "-c", _START, kind], env=variables, check=True, capture_output=True)
    return time.perf_counter() - began_s


def main() -> None:
    print(f"From a new process to loaded kernels, on {os.cpu_count()} cores")
    for kind, targets in [("steered", " (the demo's: 15 s and 1.0 s at most)"), ("locked", "")]:
        with tempfile.TemporaryDirectory() as cache:
            first_s, *later_s = (start_s(kind, cache) for _ in range(6))
        print(f"  {kind:<8} first {first_s:.1f} s, later {sorted(later_s)[2]:.2f} s{targets}")


if __name__ == "__main__":
    main()
