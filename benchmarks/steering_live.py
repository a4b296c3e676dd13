"""The daemon steering `bare_lab.py`'s walkers over ZeroMQ, in real time: true MSE, and missed deadlines.

`python -m benchmarks.steering_live RUNS SECONDS` takes more or fewer. It needs an idle machine.
"""

import json
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import tomli_w

from benchmarks.policies import share
from benchmarks.processes import daemon, free_endpoints
from benchmarks.steering import SPEEDS_M_S

CASES = [(4, 200, 0.10), (8, 200, 0.06), (4, 1000, None)]


def run(users: int, hz: int, seconds: int, seed: int) -> dict[str, Any]:
    with TemporaryDirectory() as folder:
        path, network = Path(folder, "rig.toml"), free_endpoints()
        path.write_text(tomli_w.dumps({"radio": {"transmitters": "steered"}, "network": network}))
        case = network["updates"], network["state"], users, hz, seconds, SPEEDS_M_S[seed % len(SPEEDS_M_S)], seed
        with daemon(path):
            lab = [sys.executable, str(Path(__file__).with_name("bare_lab.py")), *map(str, case)]
            return dict(json.loads(subprocess.check_output(lab)))


def main(runs: int = 8, seconds: int = 10) -> None:
    print(f"{runs} runs of {seconds} s each. Deadlines missed should be at most 0.1%.")
    print(f"{'Users':>5} {'CSI, Hz':>8} {'Of unweighted parked':>22} {'Target':>7} {'Predicted':>10} {'Missed':>18}")
    for users, hz, target in CASES:
        done = [run(users, hz, seconds, 7000 + seed) for seed in range(runs)]
        mse, parked, predicted, missed, decisions = (
            [each[key] for each in done]
            for key in ("mse", "mse_parked", "mse_predicted", "missed_deadlines", "decisions")
        )
        late = f"{sum(missed) / sum(decisions):.3%} of {sum(decisions):,}"
        honesty = sum(predicted) / sum(mse)
        print(f"{users:>5} {hz:>8} {share(mse, parked):>22} {target or '':>7} {honesty:>10.2f} {late:>18}", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
