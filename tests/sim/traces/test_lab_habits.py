"""Names, layouts and lost fixes that could pass for something else."""

import json

import numpy as np
import pytest

from pinchloop.commands.trace_options import load_trace
from pinchloop.controller.config.rig import Rig
from pinchloop.controller.inputs.errors import InputError
from pinchloop.sim.traces import fit, read_trace
from tests.sim.traces.support import INPUTS, read, rows

PAIR = "0,1,2,3,4\n0.5,1.5,2,3,4\n"


def pair(first, second, scale=1):
    expected = [(0, first, 1, 2), (0, second, 3, 4), (0.5, first, 1.5, 2), (0.5, second, 3, 4)]
    return sorted((t, user, x / scale, y / scale, 0) for t, user, x, y in expected)


def track(points, step_s=1, header="time_s,tag,x,y,z"):
    return header + "\n" + "".join(f"{n * step_s},a,{point}\n" for n, point in enumerate(points))


def message(t, **fix):
    return json.dumps({"type": "positions", "t": t, "users": [{"id": "a", "x": 3, "y": 2} | fix]}) + "\n"


@pytest.mark.parametrize(
    ("header", "expected"),
    [
        ("t,x_cm_a,y_cm_a,x_cm_b,y_cm_b", pair("a", "b", 100)),
        ("t,X [mm] a,Y [mm] a,X [mm] b,Y [mm] b", pair("a", "b", 1000)),
        ("t,X (ann),Y (ann),X (bob),Y (bob)", pair("ann", "bob")),
        ("t,ann,,bob,\n,x,y,x,y", pair("ann", "bob")),
        ("t,Zoë_x,Zoë_y,x_Émile,y_Émile", pair("Zoë", "Émile")),
    ],
)
def test_groups_keep_their_owners_and_units(header, expected, tmp_path):
    assert rows(read(tmp_path, f"{header}\n{PAIR}".encode("cp1252"))) == expected


def test_a_group_with_its_own_id_follows_it(tmp_path):
    trace = read(tmp_path, "t,id1,x1,y1,id2,x2,y2\n0,a,1,2,b,3,4\n0.5,b,3,4,a,1.5,2\n")
    assert rows(trace) == pair("a", "b")
    assert not any("id2" in note for note in trace.notes)


def test_units_in_brackets_are_not_users(tmp_path):
    with pytest.raises(InputError, match="could hold x"):
        read(tmp_path, f"t,X [px],Y [px],X [deg],Y [deg]\n{PAIR}")


@pytest.mark.parametrize(
    "text",
    [
        "TIMEMS,User No.,XMM,YMM\n0,a,1000,2000\n500,a,1500,2000\n",
        "time [sec.],vehicle_id,x [m.],y [m.]\n0,a,1,2\n0.5,a,1.5,2\n",
        "t_rel,user_index,x_mm_pos,y_mm_pos\n0,a,1000,2000\n0.5,a,1500,2000\n",
        "t [µs];id;x [mm];y [mm]\n0;a;1\xa0000,0;2\xa0000\n500\xa0000;a;1\xa0500,0;2\xa0000\n",
        "timestamp id x y\n2026-03-09 16:11:23.0 a 1 2\n2026-03-09 16:11:23.5 a 1.5 2\n",
        "timestamp,id,x,y\n20260309T161123Z,a,1,2\n20260309T161123.5Z,a,1.5,2\n",
    ],
)
def test_more_spellings_of_one_walk(text, tmp_path):
    assert rows(read(tmp_path, text.encode("cp1252"))) == [(0, "a", 1, 2, 0), (0.5, "a", 1.5, 2, 0)]


def test_a_lone_cyrillic_name(tmp_path):
    assert read(tmp_path, "t,id,x,y\n0,Иван,1,2\n".encode("cp1251")).users == ("Иван",)


@pytest.mark.parametrize("at", range(5))
def test_a_slow_trackers_lost_fix_near_the_origin_is_skipped(at, tmp_path):
    points = ["1,1,0", "1.1,1,0", "1.2,1,0", "1.3,1,0"]
    trace = read(tmp_path, track([*points[:at], "0,0,0", *points[at:]]))
    assert (trace.position_m[:, 0].tolist(), trace.skipped) == ([1, 1.1, 1.2, 1.3], 1)


def test_a_walk_through_the_origin_is_kept_with_a_note(tmp_path):
    trace = read(tmp_path, track([f"{x},0,0" for x in range(-2, 3)]))
    assert trace.skipped == 0
    assert "0,0,0" in trace.notes[0]


def test_a_user_who_is_always_lost_is_named(tmp_path):
    trace = read(tmp_path, "t,user,x,y,z\n0,ann,1,2,1\n0,bob,3,4,\n")
    assert trace.users == ("ann",)
    assert trace.notes[0].endswith("left out: bob")


def test_centimetres_near_the_origin_get_a_note(tmp_path):
    assert "70 m/s. Pass --unit" in read(tmp_path, "t,user,x,y\n0,a,10,20\n1,a,80,20\n").notes[0]


def test_empty_rows_that_take_time_get_a_note(tmp_path):
    trace = read(tmp_path, "x_m,y_m\n1,2\n,\n1.5,2\n", fps=10)
    assert trace.duration_s == 0.2
    assert "count as frames" in trace.notes[0]


def test_qualisys_whole_millimetres_are_not_frames(tmp_path):
    text = "NO_OF_FRAMES\t2\nFREQUENCY\t2\nMARKER_NAMES\ta\n1000\t2000\t0\n1500\t2000\t0\n"
    assert rows(read(tmp_path, text)) == [(0, "a", 1, 2, 0), (0.5, "a", 1.5, 2, 0)]


@pytest.mark.parametrize(("z", "skipped"), [(1, 1), (0, 0)])
def test_json_lines_lose_the_origin_only_with_heights(z, skipped, tmp_path):
    trace = read(tmp_path, message(0, z=z) + message(0.1, x=0, y=0, z=0) + message(0.2, z=z))
    assert (len(trace.t_s), trace.skipped) == (3 - skipped, skipped)


def test_json_lines_joined_with_their_marks_and_with_float_ids(tmp_path):
    trace = read(tmp_path, "\ufeff" + message(0, id=1) + "\ufeff" + message(0.1, id=1.0))
    assert (trace.users, len(trace.t_s)) == (("1",), 2)


def test_users_are_chosen_as_the_file_spells_them(tmp_path):
    (tmp_path / "trace").write_text("t,user,x,y\n0,1.0,1,2\n0,2.0,3,4\n")
    assert load_trace(tmp_path / "trace", None, None, None, None, "2.0", None, None).users == ("2",)


def test_fit_does_not_part_users_from_their_csi(tmp_path):
    np.savez(tmp_path / "csi.npz", csi=np.full((2, 4, 31, 1), 1e-4j), t=[0, 0.1], positions=[[5, 1]])
    with pytest.raises(InputError, match="CSI was measured"):
        fit(read_trace(tmp_path / "csi.npz"), Rig())


def beside_a_walker(name, other):
    """A table of a user who walks a curve, and of a second group that is a function of the time and that position."""
    t = np.arange(30) / 10
    walker = np.column_stack([4 + t, 2 + np.sin(t), 1.5 + 0 * t])
    table = np.column_stack([t, walker, other(t, walker)]).round(4)
    return f"t,a_x,a_y,a_z,{name}_x,{name}_y,{name}_z\n" + "".join(",".join(map(str, row)) + "\n" for row in table)


NOISE = np.random.default_rng(0).normal(0, 0.08, (30, 3))


@pytest.mark.parametrize(
    ("name", "other", "users"),
    [
        ("eye", lambda t, _: np.column_stack([0.8 * np.cos(t), 0.8 * np.sin(t), 0.6 + 0 * t]), ("a",)),
        ("d", lambda t, _: np.column_stack([1 + 0 * t, np.cos(t), 0 * t]), ("a",)),
        ("uwb", lambda _, walker: walker + NOISE, ("a",)),
        ("truth", lambda _, walker: walker + 0.1, ("truth",)),
        ("marker", lambda _, walker: walker + 0.1 + NOISE / 20, ("a", "marker")),
        (
            "spun",
            lambda t, walker: walker + 0.2 * np.column_stack([np.cos(9 * t), np.sin(9 * t), 0 * t]),
            ("a", "spun"),
        ),
        ("Rawan", lambda _, walker: walker + 0.5 + NOISE, ("a", "Rawan")),
        ("circler", lambda t, _: np.column_stack([np.cos(t), np.sin(t), 0 * t]), ("a", "circler")),
    ],
)
def test_a_group_that_is_no_user_is_left_out_with_a_note_and_can_still_be_chosen(name, other, users, tmp_path):
    trace = read(tmp_path, beside_a_walker(name, other))
    assert (trace.users, any("is no user" in note for note in trace.notes)) == (users, len(users) == 1)
    assert len(trace.select(["a", name]).t_s) == 60


@pytest.mark.parametrize(
    "header",
    [
        "t,tag1_id,tag1_x,tag1_y,tag2_id,tag2_x,tag2_y",
        "t,id_left,x_left,y_left,id_right,x_right,y_right",
        "t," + ",".join(f"people[{n}].{field}" for n in (0, 1) for field in ("name", "position.x", "position.y")),
        "t,robot_id,robot_x,robot_y,person_id,person_x,person_y",
        "t,id,x,y,id.1,x.1,y.1",
    ],
)
def test_ids_of_groups_however_they_are_named(header, tmp_path):
    assert rows(read(tmp_path, header + "\n0,a,1,2,b,3,4\n0.5,b,3,4,a,1.5,2\n")) == pair("a", "b")


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("time,x,y\n740116.5,1,2\n740116.500005787,1.5,2\n", {}),
        ("time,x,y\n46000.5,1,2\n46000.500005787,1.5,2\n", {}),
        ("time,x,y\n100,1,2\n600,1.5,2\n", {"time_unit": "ms"}),
        ("7,0,9,1,2\n7,500000000,9,1.5,2\n", {"columns": "sec,nanosec,_,x,y"}),
        ("Frame,Time,,\n,,X,Y\n1,0,1,2\n2,0.5,1.5,2\n", {}),
    ],
)
def test_more_ways_to_give_the_time(text, options, tmp_path):
    assert rows(read(tmp_path, text, **options)) == [(0, "user", 1, 2, 0), (0.5, "user", 1.5, 2, 0)]


def test_a_nexus_subject_with_many_segments_is_one_user(tmp_path):
    text = (INPUTS / "nexus_segments.csv").read_text().replace("Trolley:Root", "Cap:Head") + "Events\n100\nCap,Left,1\n"
    assert read(tmp_path, text).users == ("Cap:Root",)
