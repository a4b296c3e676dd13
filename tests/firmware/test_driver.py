"""The real driver, on a pty, in real time. A loaded machine may trip the watchdog; the driver then recovers."""

import time
from contextlib import closing

import pytest

from pinchloop.drivers.discovery.registry import open_driver
from tests.firmware.bench import STEPS_PER_M, PtyBench, spec_of
from tests.support import wait_for


@pytest.mark.parametrize("kind", ["switched", "sliding"])
def test_the_driver_moves_stops_and_recovers_from_a_reboot(built, kind):
    with PtyBench(built("host", kind)) as board:
        spec = spec_of(kind, port=board.port, auto_home=True)
        with closing(open_driver(spec)) as driver:

            def until(condition):
                wait_for(lambda: driver.poll(time.monotonic()) or condition(driver.status))

            def reach(*slots):
                driver.move(slots)
                until(lambda status: status.actual == slots)
                if kind == "switched":
                    assert board.tell("pins")["live"] == [31 * m + slot for m, slot in enumerate(slots)]
                else:
                    assert board.tell("pins")["x"] == [round(spec.slot_x_m[0][slot] * STEPS_PER_M) for slot in slots]

            reach(1, 0, 2, 1)
            driver.stop()
            until(lambda status: status.stopped)
            pins = board.tell("reset")
            until(lambda status: status.actual == (None,) * 4)
            until(lambda status: status.stopped)
            assert board.tell("pins") | {"now_ns": 0} == pins | {"now_ns": 0}
            driver.resume()
            reach(0, 1, 1, 2)
