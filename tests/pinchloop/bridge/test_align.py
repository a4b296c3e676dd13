import json
import tomllib

import numpy as np
import pytest
from typer.testing import CliRunner

from pinchloop import InputError, Rig
from pinchloop.cli import app
from pinchloop.controller.config.frame import METRES_PER, UP

HEADER = "tracker_x,tracker_y,tracker_z,rig_x,rig_y,rig_z\n"
RIG_M = np.array([[1, -4, 0.2], [28, -3, 1.8], [25, 4.5, 0.9], [3, 4, 2.4], [14, 0.5, 0]])
# A quarter turn, worked by hand: the tracker's x is the rig's y, and its origin lies at (10, -2).
SQUARE = "0,0,10,-2\n4000,0,10,2\n0,3000,7,-2\n"
SQUARE_FRAME = {"unit": "mm", "up": "z", "yaw_deg": 90, "offset_m": [10, -2, 0]}


@pytest.fixture
def align(tmp_path):
    def run(text, *flags):
        (tmp_path / "points.csv").write_bytes(text if isinstance(text, bytes) else text.encode())
        return CliRunner().invoke(app, ["align", str(tmp_path / "points.csv"), *flags], catch_exceptions=False).stdout

    return run


def survey(tracker, rig_m=RIG_M):
    return HEADER + "".join(",".join(map(repr, row)) + "\n" for row in np.hstack([tracker, rig_m]).tolist())


@pytest.mark.parametrize(
    "text",
    [
        SQUARE,
        "tracker_x,tracker_y,rig_x,rig_y\n" + SQUARE,
        "x,y,x,y\n" + SQUARE,
        "tx,ty,rx,ry\n" + SQUARE,
        "Survey\n\nP;Rig X [cm];Rig Y [cm];X;Y\nA;1000;-200;0;0\nB;1000;200;4000,0;0\n#C;0;0;9\nD;700;-200;0;3000\n",
        ("tracker_x,tracker_y,rig_x,rig_y\n" + SQUARE).replace(",", "\t").encode("utf-16"),
    ],
)
def test_the_printed_lines_are_the_frame(align, text):
    printed = align(text)
    assert tomllib.loads(printed) == {"tracking": SQUARE_FRAME}
    assert "3 points: 0.0000 m RMS" in printed


@pytest.mark.parametrize("up", UP)
def test_any_frame_is_found_from_noisy_points(align, up):
    random = np.random.default_rng(list(UP).index(up))
    for unit in METRES_PER:
        frame = {"unit": unit, "up": up, "yaw_deg": random.uniform(-180, 180), "offset_m": [5.5, -20, 0.75]}
        noisy_m = RIG_M + random.normal(0, 0.03, RIG_M.shape)
        found = json.loads(align(survey(Rig(tracking=frame).tracking.from_rig(noisy_m)), "--json"))
        assert (found["unit"], found["up"]) == (unit, up)
        assert found["yaw_deg"] == pytest.approx(frame["yaw_deg"], abs=0.3)
        assert found["offset_m"] == pytest.approx(frame["offset_m"], abs=0.15)
        assert 0.015 < found["residual_m"] < 0.08


@pytest.mark.parametrize("heights", [1, 0])
@pytest.mark.parametrize("mirror", [lambda p: p * [-1, 1, 1], lambda p: p * [1, -1, 1], lambda p: p[:, [1, 0, 2]]])
def test_a_mirrored_axis_is_noticed(align, mirror, heights):
    rig_m = RIG_M * [1, 1, heights]
    with pytest.raises(InputError, match="mirrored") as refused:
        align(survey(mirror(rig_m) + 3, rig_m))
    assert ("--up -z" in str(refused.value)) == (not heights)


def test_mirrored_heights_are_noticed_and_a_downward_axis_can_be_given(align):
    with pytest.raises(InputError, match="mirrored"):
        align(survey(RIG_M * [1, 1, -1]))
    assert 'up = "-z"' in align(survey(RIG_M * [1, -1, 0], RIG_M * [1, 1, 0]), "--up", "-z")


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        (survey(RIG_M[:2], RIG_M[:2]), "at least three"),
        (survey(RIG_M * [1, 0, 1], RIG_M * [1, 0, 1]), "in a line"),
        (survey(RIG_M + np.outer([0, 0, 1, 0, 0], [2, 0, 0])), "line 4 does not fit"),
        (survey(RIG_M * 1.7), "No frame fits"),
        (SQUARE + "1,two,3,4\n", 'line 4, in column 2, "two"'),
        (SQUARE + "1,2,3\n", "line 4, in column 4"),
        (SQUARE + "1,5,2,3,4\n", "Line 4 has more than 4"),
        ("t,user,x,y\n0,1,2,3\n", "no pair of positions"),
        ("", "no pair of positions"),
    ],
    ids=range(9),
)
def test_a_survey_that_cannot_give_a_frame_says_why(align, text, fault):
    with pytest.raises(InputError, match=fault):
        align(text)
