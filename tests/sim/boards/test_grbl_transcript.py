"""The emulated Grbl against what real firmware answered, and the link's parsers against the same lines."""

import ast
import re

import pytest

from pinchloop.drivers.grbl.survey import Profile, work_offset_mm
from pinchloop.drivers.grbl.wire import LineReader, Report
from pinchloop.sim.boards.grbl import EmulatedGrbl
from pinchloop.sim.boards.grbl.settings import stock_settings
from tests.drivers.grbl.bench import SPEC
from tests.support import shared


def transcript(firmware):
    """(seconds, sent?, bytes) from one firmware's part."""
    part = shared("vectors/grbl_transcript.txt").read_text().split(f"===== {firmware} ")[1].split("\n=====")[0]
    rows = re.findall(r"^ *([\d.]+) ([<>]) (b.*)$", part, re.MULTILINE)
    return [(float(t_s), way == ">", ast.literal_eval(data)) for t_s, way, data in rows]


def said(rows):
    return LineReader().feed(b"".join(data for _, sent, data in rows if not sent))


def shape(report):
    """Without numbers or the occasional fields, which shift where the transcript leaves polls out."""
    return re.sub(r"-?[\d.]+|\|(WCO|Ov):.*", "", report.rstrip(">"))


def test_the_emulator_answers_as_real_firmware_did():
    rows = transcript("Grbl 1.1h")
    grbl = EmulatedGrbl(SPEC, (0, 0, 0))
    grbl.settings |= stock_settings(3)
    grbl.reboot(0)
    grbl.jam(2, 0)  # no limit switch was simulated, so homing finds none
    grbl.transmit(0)
    now_s = 0
    for t_s, sent, data in rows:
        if sent:
            now_s = max(now_s, t_s + 0.005 * (data == b"?"))  # a report was made within 10 ms of its poll
            grbl.receive(data, now_s)
    ours, theirs = LineReader().feed(grbl.transmit(30)), said(rows)
    assert len(ours) == len(theirs) > 100
    for line, real in zip(ours, theirs, strict=True):
        report, real_report = Report.parse(line), Report.parse(real)
        if real_report is None:
            assert line == real
            continue
        assert shape(line) == shape(real), (line, real)
        assert (report.state, report.braking) == (real_report.state, real_report.braking)
        for number, real_number in zip(report.coordinates, real_report.coordinates, strict=True):
            assert len(number.partition(".")[2]) == len(real_number.partition(".")[2])
            # Arrivals are exact. Real firmware has steps queued ahead of a halt, and its simulator a loose clock.
            slack_mm = 0 if float(real_number) in (-5, -10, -20, -50, -0.3937, -0.1969) else 6
            assert float(number) == pytest.approx(float(real_number), abs=slack_mm), (line, real)


@pytest.mark.parametrize(("firmware", "name"), [("Grbl 1.1h", "Grbl"), ("grblHAL", "grblHAL")])
def test_the_link_reads_what_real_firmware_said(firmware, name):
    lines = said(transcript(firmware))
    assert all(Report.parse(line) for line in lines if line.startswith("<"))
    profile = Profile.parse(lines)
    assert (profile.firmware, profile.axes[:3], profile.per_axis(100, "Z")) == (name, "XYZ", 250)
    assert work_offset_mm(profile, lines) == (0, 0, 0)
