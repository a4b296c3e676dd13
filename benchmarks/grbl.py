"""What damaged bytes do to an emulated Grbl stage, whose lines have no checksum. It runs in virtual time."""

from collections import Counter
from random import Random

from rich.console import Console
from rich.table import Table

from pinchloop.controller.config.rig import Rig
from pinchloop.drivers.grbl import GrblLink
from pinchloop.sim.boards import emulated_board
from pinchloop.sim.boards.wire import WiredDriver

MOVES = 1000
_PATIENCE_S, _REACTION_S = 600, 1
_SEATED_M = 0.001


def _run(noise: str) -> dict[str, str]:
    """Move three carriages to random slots, one target after another, with an operator who does as the status asks."""
    rig = Rig(
        waveguides={"count": 3, "length_m": 3},
        actuators={"kind": "sliding"},
        boards=[{"driver": "grbl", "port": "emulated"}],
    )
    ((_, spec),) = rig.wiring()
    board = emulated_board(spec, rig.geometry.parked_slots())
    board.inject(f"noise:{noise}")
    driver, random, counts = WiredDriver(GrblLink(spec), board), Random(0), Counter[str]()
    now_s = obeyed_s = farthest_m = 0.0
    for _ in range(MOVES):
        target = tuple(random.randrange(len(xs)) for xs in spec.slot_x_m)
        goal_m = [xs[slot] for xs, slot in zip(spec.slot_x_m, target, strict=True)]
        ways_m = [sorted(ends) for ends in zip(board.pinch_x_m(now_s), goal_m, strict=True)]
        driver.move(target)
        end_s, stray_m, asked = now_s + _PATIENCE_S, 0.0, set()
        while driver.status.actual != target and now_s < end_s:
            now_s = min(max(driver.wake_s, now_s), end_s)
            driver.poll(now_s)
            for order, obey in (("resume", driver.resume), ("home", driver.home)):
                if f"ctl {order}" in (driver.status.problem or "") and now_s > obeyed_s + _REACTION_S:
                    obeyed_s = now_s
                    asked.add(order)
                    obey()
                    driver.move(target)  # a hold forgets it
            if "home" not in asked:
                for x_m, (low_m, high_m) in zip(board.pinch_x_m(now_s), ways_m, strict=True):
                    stray_m = max(stray_m, low_m - x_m, x_m - high_m)
        seated = all(abs(x - goal) < _SEATED_M for x, goal in zip(board.pinch_x_m(now_s), goal_m, strict=True))
        confirmed = driver.status.actual == target
        counts.update(asked)
        counts.update(
            reached=int(confirmed and seated), wrong=int(confirmed and not seated), strayed=int(stray_m > _SEATED_M)
        )
        farthest_m = max(farthest_m, stray_m)
    return {
        f"Targets reached (target: {MOVES})": str(counts["reached"]),
        "Arrivals wrongly confirmed (target: 0)": str(counts["wrong"]),
        "Moves in which a carriage left its way": str(counts["strayed"]),
        "The farthest that one strayed (m)": f"{farthest_m:.2f}",
        "Moves that needed resume": str(counts["resume"]),
        "Moves that needed homing": str(counts["home"]),
    }


def main() -> None:
    results = {noise: _run(noise) for noise in ("0", "1/30000", "1/300")}
    table = Table("Share of bytes damaged", *results, box=None)
    for row in results["0"]:
        table.add_row(row, *(result[row] for result in results.values()))
    Console().print(table)


if __name__ == "__main__":
    main()
