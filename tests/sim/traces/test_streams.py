"""Trackers' logs in their other dialects, and as people save them."""

import json
import re

import pytest

from pinchloop.controller.inputs.errors import InputError
from pinchloop.sim.traces import read_trace
from tests.sim.traces.support import INPUTS, read, rows
from tests.sim.traces.test_formats import SAVES

COVARIANCE = ",0.0" * 36
LOGS = ["dwm1001_lec.txt", "marvelmind_dashboard.csv", "ros2_echo_pose.csv"]


@pytest.mark.parametrize(
    ("line", "user", "options"),
    [
        ("POS,{x},2.00,1.00,56", "user", {"fps": 2}),
        ("POS,0,8A2F,{x},2.00,1.00,56,x0B", "8A2F", {"fps": 2}),
        ("1A07[0.00,0.00,2.40]=4.14 2B3C[9.00,0.00,2.40]=6.27 le_us=2576 est[{x},2.00,1.00,56]", "user", {"fps": 2}),
        ("[000007.410 INF] loc_data: 1\n 0) 8A2F[{x},2.00,1.00,56,x0B]", "8A2F", {"fps": 2}),
        ("[2026-05-14 10:15:0{t}] POS,{x},2.00,1.00,56", "user", {}),
        ("177875370{t},POS,0,8A2F,{x},2.00,1.00,56,x0B", "8A2F", {}),
        ('tags [{{"tagId":7,"timestamp":{t},"data":{{"coordinates":{{"x":{x}e3,"y":2000,"z":1000}}}}}}]', "7", {}),
        ('{{"time_ms":{t}e3,"tag":"a","position":{{"x":{x},"y":2,"z":1}},"velocity":{{"x":9,"y":9}}}}', "a", {}),
        ('{{"t":"2026-05-14T10:15:0{t}Z","id":"a","pos":[{x},2,1]}}', "a", {}),
        ('{{"t":{t},"x_cm":{x}e2,"y_cm":200,"z_cm":100}}', "user", {}),
        ("1778753700,{ns},map,{x},2.0,1.0", "user", {}),
        ("5,{ns},,{x},2.0,1.0,0.0,0.0,0.0,1.0" + COVARIANCE, "user", {}),
        ("5,{ns},odom,base,{x},2.0,1.0,0.0,0.0,0.6,0.8" + COVARIANCE * 2 + ",0.0" * 6, "base", {}),
        ("5,{ns},world,cart,{x},2.0,1.0,0.0,0.0,0.6,0.8", "cart", {}),
        ("x: {x}\ny: 2.0\nz: 1.0\n---", "user", {"fps": 2}),
        (
            'header: \n  seq: 1\n  stamp: \n    secs: 5\n    nsecs: {ns:9}\n  frame_id: "map"\n'
            "point: \n  x: {x}\n  y: 2.0\n  z: 1.0\n---",
            "user",
            {},
        ),
        (
            "A message was lost!!!\n\ttotal count: 1---\n"
            "header:\n  stamp:\n    sec: 5\n    nanosec: {ns}\n  frame_id: ''\n"
            "rigidbodies:\n- rigid_body_name: '3'\n  markers: []\n  pose:\n    position:\n      x: {x}\n"
            "      y: 2.0\n      z: 1.0\n---",
            "3",
            {},
        ),
    ],
    ids=range(17),
)
def test_a_dialect(line, user, options, tmp_path):
    text = "".join(line.format(t=t, ns=int(t * 1e9), x=1.0 + t) + "\n" for t in (0.0, 0.5))
    assert rows(read(tmp_path, text, **options)) == [(0, user, 1, 2, 1), (0.5, user, 1.5, 2, 1)]


def assert_unchanged(name, content, folder):
    options = {"fps": 10} if "dwm" in name else {}
    assert rows(read(folder, content, **options)) == rows(read_trace(INPUTS / name, **options))


@pytest.mark.parametrize("name", [*LOGS, "pozyx_mqtt.json", "ros2_echo_odom.yaml", "sumo_fcd.out"])
def test_the_way_of_saving_does_not_matter(name, tmp_path):
    for save in SAVES.values():
        assert_unchanged(name, save((INPUTS / name).read_text()), tmp_path)


@pytest.mark.parametrize("name", LOGS)
def test_a_trip_through_a_spreadsheet_does_not_matter(name, tmp_path):
    text = (INPUTS / name).read_text()
    german = text.replace(",", ";").replace(".", ",")
    for saved in (
        "Run 3;;\n" + german.replace("\n", ";;\n"),
        re.sub("[^,\n]+", r'"\g<0>"', text),
        text.replace(",", "\t"),
    ):
        assert_unchanged(name, saved, tmp_path)


def test_a_broken_line_is_named_unless_the_capture_ends_in_it(tmp_path):
    text = "POS,1.00,2.00,1.00,56\nPOS,1.10,2.0"
    assert len(read(tmp_path, text, fps=10).t_s) == 1
    with pytest.raises(InputError, match="line 2, a position is cut short"):
        read(tmp_path, text + "\n", fps=10)


def test_a_header_or_columns_make_such_lines_a_table(tmp_path):
    assert read(tmp_path, "t,kind,x,y,id\n0,POS,1,2,a\n").users == ("a",)
    assert read(tmp_path, "1778753700,0,ann,1,2,1\n", columns="sec,nanosec,user,x,y,z").users == ("ann",)


def test_a_flag_that_the_format_cannot_take_is_refused():
    with pytest.raises(InputError, match="Leave out --columns"):
        read_trace(INPUTS / "ros2_echo_odom.yaml", columns="t,x,y")
    with pytest.raises(InputError, match="Leave out --topic"):
        read_trace(INPUTS / "sumo_fcd.csv", topic="/tf")


def test_json_may_be_indented_and_in_one_list(tmp_path):
    packets = [json.loads(line) for line in (INPUTS / "pozyx_mqtt.json").read_text().splitlines()]
    for text in (json.dumps(packets, indent=2), json.dumps([tag for packet in packets for tag in packet])):
        assert_unchanged("pozyx_mqtt.json", text, tmp_path)


def test_a_capture_that_begins_inside_a_line_does_not_take_a_range_for_a_time(tmp_path):
    text = "5.61,POS,1.00,2.00,1.00,56\n" + "DIST,1,AN0,1A07,0.00,0.00,2.40,5.61,POS,1.00,2.00,1.00,56\n" * 2
    with pytest.raises(InputError, match=r"2 of its 3 fixes have no time\. Pass --fps"):
        read(tmp_path, text)


@pytest.mark.parametrize(
    ("name", "cell"), [("marvelmind_dashboard.csv", ",17,"), ("ros2_echo_pose.csv", "1778753700,")]
)
def test_a_spoilt_cell_does_not_make_a_line_pass_for_something_else(name, cell, tmp_path):
    with pytest.raises(InputError, match="#REF!"):
        read(tmp_path, (INPUTS / name).read_text().replace(cell, re.sub(r"\d+", "#REF!", cell), 1))


@pytest.mark.parametrize("name", ["sumo_fcd.csv", "sumo_fcd.out"])
def test_sumo_may_give_a_vehicle_and_a_person_one_id(name, tmp_path):
    trace = read(tmp_path, re.sub("van0|walker0", "0", (INPUTS / name).read_text()))
    assert (trace.users, len(trace.t_s), trace.skipped, trace.notes) == (("0", "0 (person)"), 12, 0, ())
