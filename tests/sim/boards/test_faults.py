"""Faults as they are written, and the line that they damage. tests/drivers shows what each does to a host."""

from random import Random

import pytest

from pinchloop.controller.inputs.errors import InputError
from pinchloop.sim.boards.faults import FAULTS, parse_fault
from pinchloop.sim.boards.line import Line
from tests.drivers.serial.bench import Bench, spec_of


@pytest.mark.parametrize(("fault", "growth"), [("flip", 0), ("drop", -1), ("repeat", 1), ("invent", 1)])
def test_a_line_damages_the_share_that_is_asked(fault, growth):
    line, sent = Line(115_200, Random(1)), bytes(range(250)) * 120
    line.damage({fault: 0.01})
    line.send(sent, 0)
    assert line.arrival_s == pytest.approx(len(sent) / 11_520)
    got = line.take()
    assert got != sent
    assert len(got) - len(sent) == growth * line.bytes_damaged
    assert line.bytes_damaged == pytest.approx(300, rel=0.2)


def test_a_delayed_fault_comes_on_time():
    bench = Bench().online()
    bench.board.inject("unplug@1/2")
    assert bench.until(lambda status: not status.online) == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("rebot", 'Did you mean "reboot"'),
        ("\x1b[2J", r"\\x1b.*Choose from flip"),
        ("flip:2", "from 0 to 1"),
        ("flip:nan", "from 0 to 1"),
        ("noise:1/0", "from 0 to 1"),
        ("reboot:1", "no argument"),
        ("reboot@-1", "delay"),
        ("jam", "from 0 to 2"),
        ("jam:3", "from 0 to 2"),
        ("feed-hold", 'driver = "grbl"'),
        ("fail-slot:0,1", 'kind = "switched"'),
    ],
)
def test_a_bad_fault_is_refused_with_its_cure(text, words):
    with pytest.raises(InputError, match=words):
        parse_fault(text, spec_of("sliding"))


def test_every_fault_is_on_the_page(request):
    page = (request.config.rootpath / "docs/reference/faults.md").read_text()
    assert [name for name in FAULTS if f"`{name}" not in page] == []
