"""Moves over a line that damages one byte in 300, in virtual time: python -m benchmarks.endurance [MOVES]

The tests' witness checks every step, and ends the run at the first wrong move, double act or false `actual`.
"""

import sys
import time
from collections import Counter
from random import Random

from pinchloop.drivers.interface.board import Kind
from tests.drivers.serial.witness import Witness

TARGET_MOVES = 1_000_000
WAVEGUIDES, SLOTS = 4, 31


def endure(kind: Kind, moves: int, seed: int = 0) -> Counter[str]:
    """Bursts of targets, each replacing the last at a random moment. A burst's final target must be reached."""
    # Short rails and quick carriages, so that the run is spent on commands and not on polls during travel.
    slot_x_m = (tuple(slot / 1000 for slot in range(SLOTS)),) * WAVEGUIDES
    bench = Witness(kind, seed, slot_x_m=slot_x_m, accel_m_s2=200).online()
    bench.board.inject("noise:1/300")
    random, tally = Random(seed), Counter[str]()
    while bench.moves_obeyed < moves:
        for _ in range(random.randrange(16)):
            bench.move(random.choices(range(SLOTS), k=WAVEGUIDES))
            bench.run(random.uniform(0, 0.012))
        start_s = bench.now_s
        bench.reach(random.choices(range(SLOTS), k=WAVEGUIDES))
        tally["finals"] += 1
        tally["slowest_ms"] = max(tally["slowest_ms"], round(1e3 * (bench.now_s - start_s)))
    lines = bench.board.inbound, bench.board.outbound
    tally.update(
        moves=bench.moves_obeyed,
        retries=bench.driver.link.retries,
        sent=sum(line.bytes_sent for line in lines),
        damaged=sum(line.bytes_damaged for line in lines),
    )
    return tally


def main(moves: int = TARGET_MOVES // 10) -> None:
    kinds: tuple[Kind, Kind] = "switched", "sliding"
    print(f"{'Board':10}{'MOVEs obeyed':>14}{'Damaged bytes':>15}{'Retries':>10}{'Final targets':>15}{'Slowest':>10}")
    start_s = time.process_time()
    for kind in kinds:
        tally = endure(kind, moves // len(kinds))
        damage, slowest = f"1 in {tally['sent'] / max(tally['damaged'], 1):.0f}", f"{tally['slowest_ms']} ms"
        print(f"{kind:10}{tally['moves']:>14,}{damage:>15}{tally['retries']:>10,}{tally['finals']:>15,}{slowest:>10}")
    print(f"No wrong move, and every final target reached, in {time.process_time() - start_s:.0f} s of CPU time.")
    print(f"Target: the same for {TARGET_MOVES:,} MOVEs in all (`python -m benchmarks.endurance {TARGET_MOVES}`).")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:2]))
