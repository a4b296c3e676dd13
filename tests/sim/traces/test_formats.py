"""Every fixture holds one scene: Ann and Bob, five frames at 10 Hz, and Bob lost in the third."""

import gzip
import re

import pytest

from pinchloop.controller.inputs.errors import InputError
from pinchloop.sim.traces import read_trace
from tests.sim.traces.support import FIXTURES, assert_reads_back, read, rows

ANN = [(n / 10, 1.25 + n / 8, -2.5 + n / 16, 1.5) for n in range(5)]
BOB = [(n / 10, 6.5 - n / 8, 0, 1.125) for n in (0, 1, 3, 4)]
UNIX_NS = 1_773_069_083 * 10**9

# name: format, ids, skipped, start_ns
EXPECTED = {
    "long.csv": ("table", ("Ann", "Bob"), 1, UNIX_NS),
    "wide.csv": ("table", ("Ann", "Bob"), 1, 0),
    "messages.jsonl": ("jsonl", ("Ann", "Bob"), 1, UNIX_NS),
    "motive.csv": ("motive", ("Ann", "Bob"), 1, 0),
    "vicon.csv": ("vicon", ("Ann", "Bob"), 1, 0),
    "qualisys_3d.tsv": ("qualisys-3d", ("Ann", "Bob"), 1, 0),
    "qualisys_6d.tsv": ("qualisys-6d", ("Ann", "Bob"), 1, 0),
    "tum.txt": ("tum", ("user",), 0, UNIX_NS),
    "euroc.csv": ("euroc", ("user",), 0, UNIX_NS + 1),
    "rostopic.csv": ("rostopic", ("Ann", "Bob"), 1, UNIX_NS + 1),
    "petrack.txt": ("petrack", ("1", "2"), 0, 4 * 10**9),
    "obsmat.txt": ("obsmat", ("1", "2"), 0, 10**9),
}
TABLES = [name for name in EXPECTED if name != "messages.jsonl"]


def text_of(name):
    return (FIXTURES / name).read_text()


def check(name, content, folder):
    trace = read(folder, content, fps=60 if name == "obsmat.txt" else None)
    assert (trace.format, trace.users, trace.skipped, trace.start_ns) == EXPECTED[name]
    height = name != "obsmat.txt"
    scene = zip(trace.users, (ANN, BOB), strict=False)
    assert rows(trace) == sorted((t, user, x, y, z * height) for user, path in scene for t, x, y, z in path)
    return trace


def separated(name, separator):
    if name.endswith(".txt"):
        return "".join(
            (line if line.startswith("#") else separator.join(line.split())) + "\n"
            for line in text_of(name).splitlines()
        )
    return text_of(name).replace("\t" if name.endswith(".tsv") else ",", separator)


@pytest.mark.parametrize("name", EXPECTED)
def test_each_format_gives_the_scene_and_reads_back_once_clean(name, tmp_path):
    assert_reads_back(check(name, text_of(name), tmp_path), tmp_path)


SAVES = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 with no mark": lambda text: text.encode("utf-16-be"),
    "utf-32": lambda text: text.encode("utf-32"),
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "crlf twice over": lambda text: text.replace("\n", "\r\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "no last line end": str.rstrip,
    "empty rows": lambda text: "\n" + text.replace("\n", "\n\n"),
    "trailing blanks": lambda text: text.replace("\n", "  \n"),
    "a comment in a code page": lambda text: ("# Messung für März\n" + text + "# Ende\n").encode("cp1252"),
    "gzip": lambda text: gzip.compress(text.replace("\n", "\r\n").encode("utf-16")),
}


@pytest.mark.parametrize("save", SAVES)
@pytest.mark.parametrize("name", EXPECTED)
def test_the_way_of_saving_does_not_matter(name, save, tmp_path):
    check(name, SAVES[save](text_of(name)), tmp_path)


SPREADSHEETS = {
    "tabs": lambda name: separated(name, "\t"),
    "commas and blanks": lambda name: separated(name, ", "),
    "decimal commas": lambda name: re.sub(r"(?<=\d)\.(?=\d)", ",", separated(name, ";")),
    "decimal commas and tabs": lambda name: re.sub(r"(?<=\d)\.(?=\d)", ",", separated(name, "\t")),
    "trailing separators": lambda name: separated(name, ";").replace("\n", ";;\n") + ";;;;\n",
    "title": lambda name: "sep=;\nRun 3 of 5;;\n;;\n" + separated(name, ";"),
    "quotes": lambda name: re.sub(r"[^;\n]+", lambda cell: f'"{cell[0]}"', separated(name, ";").replace('"', "")),
}


@pytest.mark.parametrize("save", SPREADSHEETS)
@pytest.mark.parametrize("name", TABLES)
def test_a_trip_through_a_spreadsheet_does_not_matter(name, save, tmp_path):
    check(name, SPREADSHEETS[save](name), tmp_path)


@pytest.mark.parametrize("name", ["tum.txt", "petrack.txt", "obsmat.txt"])
@pytest.mark.parametrize("line", ['"{}"', "{},,"])
def test_lines_that_a_spreadsheet_held_in_one_cell(name, line, tmp_path):
    check(name, "".join(line.format(each) + "\n" for each in text_of(name).splitlines()), tmp_path)


def test_motive_without_rigid_bodies_gives_its_markers_turned_upright(tmp_path):
    trace = read(tmp_path, text_of("motive.csv").replace("Rigid Body", "Rigid Body Marker"))
    assert rows(trace)[0] == (0, "Unlabeled 1001", 0.105, -0.305, 0.205)
    assert len(trace.users) == 1
    assert "each marker is a user" in trace.notes[1]


def test_a_motive_skeleton_is_one_user_at_its_hip(tmp_path):
    text = text_of("motive.csv").replace("Rigid Body", "Bone").replace("Ann", "Ann:Hip").replace("Bob", "Ann:Head")
    assert rows(read(tmp_path, text)) == [(t, "Ann:Hip", *xyz) for t, *xyz in ANN]


def test_motive_bodies_that_share_a_name_stay_apart(tmp_path):
    assert read(tmp_path, text_of("motive.csv").replace("Bob", "Ann")).users == ("Ann", "Ann (2)")


def test_a_comma_in_motives_notes_does_not_hide_the_unit(tmp_path):
    check("motive.csv", text_of("motive.csv").replace("Take Notes,", "Take Notes,slow, then fast"), tmp_path)


def test_flags_override_a_format():
    trace = read_trace(FIXTURES / "motive.csv", up="z", unit="mm", fps=20)
    assert rows(trace)[2] == (0.05, "Ann", 0.1375, 0.15, 0.24375)
    assert trace.notes == ("--fps 20 overrides the file's 10.", "--unit mm overrides the file's cm.")


def test_columns_choose_within_a_format_and_keep_its_unit_and_axes():
    trace = read_trace(FIXTURES / "motive.csv", columns="_,t,_,_,_,_,x,y,z")
    assert rows(trace) == [(t, "user", *xyz) for t, *xyz in ANN]


def test_vicon_objects_are_found_among_other_sections(tmp_path):
    devices = "Devices\n1000\n,,Plate,,\nFrame,Sub Frame,Fx,Fy,Fz\n,,N,N,N\n" + "1,0,1.5,2.5,3.5\n" * 1000
    markers = "\nTrajectories\n10\n,,Ann:Head,,\nFrame,Sub Frame,X,Y,Z\n,,mm,mm,mm\n1,0,10,20,30\n\n"
    check("vicon.csv", devices + markers + text_of("vicon.csv") + markers, tmp_path)
    assert rows(read(tmp_path, devices + markers)) == [(0, "Ann:Head", 0.01, 0.02, 0.03)]
    with pytest.raises(InputError, match="no positions"):
        read(tmp_path, devices)


def test_vicon_rows_may_end_where_the_last_object_is_lost(tmp_path):
    check("vicon.csv", re.sub(",+\n", "\n", text_of("vicon.csv")), tmp_path)


@pytest.mark.parametrize("name", ["qualisys_3d.tsv", "qualisys_6d.tsv"])
@pytest.mark.parametrize("header", [True, False])
@pytest.mark.parametrize("times", [True, False])
def test_qualisys_headers_and_times_are_optional(name, header, times, tmp_path):
    text = text_of(name) if header else re.sub("Frame.*\n", "", text_of(name))
    check(name, text if times else re.sub(r"(?m)^(Frame|\d)\t[^\t]+\t", "", text), tmp_path)


def test_old_qualisys_names_one_bodys_columns_for_all(tmp_path):
    check("qualisys_6d.tsv", re.sub(r"Ann X(.*?)\t\tBob.*", r" X\1", text_of("qualisys_6d.tsv")), tmp_path)


def test_qualisys_null_is_a_lost_fix(tmp_path):
    check("qualisys_3d.tsv", text_of("qualisys_3d.tsv").replace("\t0.000" * 3, "\tNULL" * 3), tmp_path)


def test_a_broken_first_row_of_qualisys_is_not_taken_for_a_title(tmp_path):
    with pytest.raises(InputError, match="line 12, in column 2"):
        read(tmp_path, text_of("qualisys_3d.tsv").replace("1\t0.00000", "1\t#REF!"))


def test_qualisys_columns_that_do_not_fit_its_names_are_refused(tmp_path):
    with pytest.raises(InputError, match="names 1 markers"):
        read(tmp_path, text_of("qualisys_3d.tsv").replace("Ann\tBob", "Ann"))


def test_rostopic_falls_back_on_arrival_where_the_stamp_is_unset(tmp_path):
    header = "%time,field.header.stamp,field.twist.linear.x,field.twist.linear.y,field.point.x,field.point.y\n"
    trace = read(tmp_path, header + "1500000000,0,9,9,1,2\n1600000000,0,9,9,1.1,2\n")
    assert (rows(trace), trace.start_ns) == ([(0, "user", 1, 2, 0), (0.1, "user", 1.1, 2, 0)], 1_500_000_000)


def test_the_items_of_a_ros_array_are_users_by_their_own_ids(tmp_path):
    item = "field.transforms{0}.child_frame_id,field.transforms{0}.transform.translation.x,"
    item += "field.transforms{0}.transform.translation.y"
    text = f"%time,{item.format(0)},{item.format(1)}\n0,a,1,2,b,3,4\n100000000,b,3,4.1\n200000000,b,3,4.2,a,1,2.2\n"
    assert rows(read(tmp_path, text)) == [
        (0, "a", 1, 2, 0),
        (0, "b", 3, 4, 0),
        (0.1, "b", 3, 4.1, 0),
        (0.2, "a", 1, 2.2, 0),
        (0.2, "b", 3, 4.2, 0),
    ]


def test_petrack_may_give_its_unit_in_words(tmp_path):
    text = "#framerate: 16\n#X,Y,Z: the coordinates (in cm)\n\n#ID\tFR\tX\tY\tZ\n1\t8\t100\t200\t176\n"
    trace = read(tmp_path, text)
    assert (trace.format, trace.start_ns, rows(trace)) == ("petrack", 5 * 10**8, [(0, "1", 1, 2, 1.76)])


def test_petracks_further_columns_are_not_read(tmp_path):
    text = re.sub(r"(?m)^\d.*", r"\g<0> 0.6 0.8 -1", text_of("petrack.txt"))
    check("petrack.txt", text.replace("z/cm", "z/cm viewDirX viewDirY markerID"), tmp_path)


def test_a_tum_trajectory_may_start_at_its_origin(tmp_path):
    assert len(read(tmp_path, "0.0 0 0 0 0 0 0 1\n0.1 0.01 0 0.002 0 0 0 1\n").t_s) == 2


def test_eight_columns_of_something_else_are_not_guessed(tmp_path):
    with pytest.raises(InputError, match="--columns"):
        read(tmp_path, "0.0 1 2.5 3.5 0.1 0.2 0.3 0.4\n0.1 1 2.6 3.5 0.1 0.2 0.3 0.4\n")
