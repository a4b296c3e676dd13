"""The one conformance suite, in simulated time, so that its time limits hold unstretched."""

import pytest

from pinchloop.drivers.conformance import conform
from tests.firmware.bench import spec_of


@pytest.mark.parametrize("kind", ["switched", "sliding"])
def test_the_firmware_keeps_every_rule(boot, chip, kind):
    board = boot(chip, kind)
    verdicts = list(conform(board, spec_of(kind), reboot=lambda: board.tell("reset")))
    excused = {"Only for sliding boards."} if kind == "switched" else set()
    assert [v for v in verdicts if v.outcome != "passed" and v.detail not in excused] == []
    assert len(verdicts) > 30
