import re

import numpy as np
import pytest

from pinchloop.controller.inputs.errors import InputError
from tests.sim.traces.support import read, rows

TWO = [(0, "a", 1.5, -2, 0), (0.5, "a", 2, -2.25, 0)]


def walk(row, count=40):
    """Rows of a user who walks at 1 m/s, from a function of the frame at 10 Hz and x."""
    return "".join(row(n, 1 + n / 10) + "\n" for n in range(count))


@pytest.mark.parametrize(
    "text",
    [
        "Y,X,ID,Time\n-2,1.5,a,0\n-2.25,2,a,0.5\n",
        "Timestamp,TagID,POSX,POSY\n0.5,a,2,-2.25\n0,a,1.5,-2\n",
        "Index,t/s,tag,Position-X,Position-Y,Velocity-X,Velocity-Y\n0,0,a,1.5,-2,9,9\n1,.5,a,2,-2.25,9,9\n",
        "time_ms,user,x_mm,y_mm\n0,a,1500,-2000\n500,a,2000,-2250\n",
        "Time (µs),Name,X [cm],Y\n0,a,150,-200\n5e5,a,200,-225\n",
        "time,id,x in mm,y（cm）\n0,a,1500,-200\n0.5,a,2000,-225\n",
        "time,id,x,y\nms,,mm,mm\n0,a,1500,-2000\n500,a,2000,-2250\n",
        "Units: millimetres\n\ntime,id,x,y\n0,a,1500,-2000\n0.5,a,2000,-2250\n",
        "anchor,x,y\nA,0,0\nB,9,9\n\ntime,id,x,y\n0,a,1.5,-2\n0.5,a,2,-2.25\n",
        "Time [s]   id   X [m]   Y [m]\n0   a   1.5  -2\n0.5\ta 2  -2.25\n",
        "# t user x y\n0,a,1.5,-2\n# a pause, of sorts\n0.5,a,2,-2.25\n",
        "t user x y\n0 a 1,5 -2\n0,5 a 2 -2,25\n",
        "time id x y\n---- -- - -\nfirst run\n0 a 1.5 -2\n0.5 a 2 -2.25\n",
        "time,id,x,y\nms,,,\n0,a,1.5,-2\n500,a,2,-2.25\n",
        "n,t,user,x,y\n1,0,a,1.5,-2\n2,0.5,a,2,-2.25\nTotal,0.5,a,3.5,-4.25\n",
        "t|user|x|y\n0|a|+1.5|−2\n0.5|a|2.|-225E-2\n",
        't,user,x,y\n0,a,"1,5",-2\n"0,5",a,2,"-2,25"\n',
        "t;user;x_mm;y_mm\n0;a;1.500,0;-2\u00a0000\n0,5;a;2.000,0;-2\u00a0250,0\n",
        't,user,x_mm,y_mm\n0,a,"1,500.0",-2000\n0.5,a,"2,000.0",-2250\n',
        "t;user;x;y\n0;a;1,500;-2,000\n0,500;a;2,000;-2,250\n",
        ",t,user,x,y,z\n0,0,a,1.5,-2,\n1,0.5,a,2,-2.25,\n",
        "t,user,x,y\n0,a,1.5,-2\n\ufefft,user,x,y\n0.5,a,2,-2.25\n\x1a",
        't,user,x,y,remark\n0,a,1.5,-2\n0.5,a,2,-2.25,"slow,\nthen fast"\n',
        "id,tag,time,x,y\n1,a,0,1.5,-2\n2,a,0.5,2,-2.25\n",
        "stamp.sec,stamp.nanosec,id,x,y\n1773069083,0,a,1.5,-2\n1773069083,500000000,a,2,-2.25\n",
        "date;time;id;x;y\n9.3.2026;23:59:59,75;a;1,5;-2\n10.3.2026;00:00:00,25;a;2;-2,25\n",
        "time,a.position.x,a.position.y,a.orientation.x,a.orientation.y\n0,1.5,-2,0,1\n0.5,2,-2.25,0,1\n",
    ],
)
def test_the_usual_ways_to_write_a_table(text, tmp_path):
    assert rows(read(tmp_path, text)) == TWO


@pytest.mark.parametrize(
    ("first", "second", "start_ns"),
    [
        ("1773069083.000000001", "1773069083.500000001", 1773069083_000000001),
        ("1.773069083000000001e+09", "1.773069083500000001e+09", 1773069083_000000001),
        ("1773069083.000001", "1773069083.500001", 1773069083_000001000),
        ("1773069083001", "1773069083501", 1773069083_001000000),
        ("1773069083000001", "1773069083500001.0", 1773069083_000001000),
        ("1773069083000000001", "1773069083500000001", 1773069083_000000001),
        ("2026-03-09T15:11:23Z", "2026-03-09 20:41:23.5+0530", 1773069083 * 10**9),
        ("2026/3/9 15:11:23", " 2026/3/9 15:11:23.500 UTC", 1773069083 * 10**9),
        ("23:59:59.75", "0:00:00.25", 86399_750000000),
        ("-0.25", "0.25", -250000000),
    ],
)
def test_times_are_exact(first, second, start_ns, tmp_path):
    trace = read(tmp_path, f"time,id,x,y\n{first},a,1.5,-2\n{second},a,2,-2.25\n")
    assert (rows(trace), trace.start_ns) == (TWO, start_ns)


@pytest.mark.parametrize("header", ["t,x1,y1,x2,y2", "t,X_1 [m],Y_1 [m],X_2 [m],Y_2 [m]", ",1,,2,\nt,x,y,x,y"])
def test_a_group_of_columns_for_each_user(header, tmp_path):
    assert rows(read(tmp_path, f"{header}\n0,1,2,3,4\n")) == [(0, "1", 1, 2, 0), (0, "2", 3, 4, 0)]


def test_ids_written_as_floats_are_whole_and_other_ids_stay(tmp_path):
    ids = ["1.0", "2.0000000e+00", "007", "12E4", "1.10", "#5", "Zoe\u0308", "NA"]
    trace = read(tmp_path, "user,t,x,y\n" + "".join(f"{name},0,1,2\n" for name in ids) + " 1 ,0.1,1,2\n")
    assert trace.users == ("1", "2", "007", "12E4", "1.10", "#5", "Zoë", "NA")


@pytest.mark.parametrize(
    ("page", "names"),
    [
        ("cp1252", ("Zoë", "Jürgen Größe")),
        ("cp1251", ("Наталья Иванова", "Дмитрий")),
        ("cp932", ("たなかさん", "山田太郎")),
    ],
)
def test_ids_in_a_legacy_code_page_are_decoded_with_a_note(page, names, tmp_path):
    trace = read(tmp_path, ("t,user,x,y\n" + "".join(f"0,{name},1,2\n" for name in names)).encode(page))
    assert trace.users == names
    assert page in trace.notes[0]


@pytest.mark.parametrize(
    "lost", [",,", "NaN,NaN,NaN", "1,-nan(ind),1", "#N/A,1,1", "0,0,0", "0.0,-0.0,0.0", "1,1,null"]
)
@pytest.mark.parametrize("header", ["t,user,x,y,z", "time,tag,x,y,z"])
def test_lost_fixes_are_skipped_and_real_zeros_kept(header, lost, tmp_path):
    trace = read(tmp_path, f"{header}\n0,a,0,0,1\n0.1,a,{lost}\n0.2,a,0,0.1,1\n0,b,0,3,0\n")
    assert (rows(trace), trace.skipped) == ([(0, "a", 0, 0, 1), (0, "b", 0, 3, 0), (0.2, "a", 0, 0.1, 1)], 1)


def test_a_user_may_walk_through_the_origin_but_not_jump_there(tmp_path):
    text = "time,id,x,y,z\n0,a,-0.1,0,0\n0.1,a,0,0,0\n0.2,a,0.1,0,0\n0,b,4,0,0\n0.1,b,0,0,0\n0,never,0,0,0\n"
    trace = read(tmp_path, text)
    assert (trace.users, len(trace.t_s), trace.skipped) == (("a", "b"), 4, 2)


@pytest.mark.parametrize("text", ["t,user,x,y,z\n0,a,0,0,0\n1,a,0,0,0\n", "time,x,y\n0,3,3\n0.1,0,0\n"])
def test_the_origin_is_a_place_in_a_clean_trace_and_in_two_dimensions(text, tmp_path):
    assert len(read(tmp_path, text).t_s) == 2


def test_of_two_fixes_at_one_time_the_last_is_kept(tmp_path):
    trace = read(tmp_path, "t,user,x,y\n0,a,1,1\n0.5,a,2,-2.25\n0,a,1.5,-2\n0.5,a,2,-2.25\n")
    assert (rows(trace), trace.skipped) == (TWO, 2)
    assert "1 of 3 fixes" in trace.notes[0]


def test_a_last_row_that_was_cut_is_left_out(tmp_path):
    trace = read(tmp_path, "t,user,x,y,quality\n0,a,1.5,-2,9\n0.5,a,2,-2.25,9\n1,a,2.5,-2")
    assert (rows(trace), trace.skipped) == (TWO, 1)
    assert "line 4" in trace.notes[0]


@pytest.mark.parametrize("up", ["x", "y", "z", "-x", "-y", "-z"])
def test_up_is_a_rotation_that_keeps_x_where_it_can(up, tmp_path):
    turn = read(tmp_path, "t,user,x,y,z\n0,x,1,0,0\n0,y,0,1,0\n0,z,0,0,1\n", up=up).position_m
    assert np.linalg.det(turn) == 1
    assert turn["xyz".index(up[-1])].tolist() == [0, 0, -1 if "-" in up else 1]
    assert "x" in up or turn[0].tolist() == [1, 0, 0]


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("10 a 150 -200 9\n15 a 200 -225 9\n", {"columns": "frame,user,x,y", "fps": 10, "unit": "cm"}),
        ("wann,wer,Ost [cm],Nord [cm]\n0,a,150,-200\n500,a,200,-225\n", {"columns": "t_ms, user, x, y"}),
        ("t,user,y,x\n0,a,1.5,-2\n0.5,a,2,-2.25\n", {"columns": "t,user,x,y"}),
        ("a_x,a_y\n1.5,-2\n,\n2,-2.25\n", {"fps": 4}),
        ("t,user,x,z\n0,a,1.5,2\n0.5,a,2,2.25\n", {"up": "Y"}),
    ],
)
def test_flags_give_what_the_file_cannot_say(text, options, tmp_path):
    assert rows(read(tmp_path, text, **options)) == TWO


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        ("t,user,x,y\n0,a,1,2\n\n0.1,a,1,two\n", 'line 4, in column 4 ("y"), "two" is not a number'),
        ('t,user,x,y\n0,"a\nb",1,2\n0.1,a,1_0,2\n', 'line 4, in column 3 ("x")'),
        ("t,user,x,y\n0,a,1,2\n0.1,a,inf,2\n", "line 3, in column 3"),
        ("t,user,x,y\n0,a,1,2\n0.1,a,1,10000.1\n", "limit of 10 km"),
        ("t,user,x,y\n0,a,1,2\n0.1,,1,2\n", "line 3, in column 2"),
        (f"t,user,x,y\n0,{'a' * 129},1,2\n", "1 to 128 characters"),
        ("t,user,x,y\n0,a,1,2\n0.1,a,1,5,2\n", "Line 3 has a cell in column 5"),
        ("t,user,x,y,\n0,a,1,2,\n0.1,a,1,5,2\n", "Line 3 has a cell in column 5"),
        ("t,user,x,y,q\n0,a,1,2,9\n0.1,a,2,9\n0.2,a,1,2,9\n", "Line 3 ends before column 5"),
        ('t,user,x,y\n0,"a,1,2\n0.1,a,1,2\n0.2,a",1,2\n', "Line 2 opens a quote"),
        ("t\tuser\tx_mm\ty_mm\n0.5\ta\t1,234\t2\n", "decimal mark or a thousands mark"),
        ("t;user;x_mm;y_mm\n0,5;a;1.234;2\n", "decimal mark or a thousands mark"),
        ("time,x,y\n03/09/2026 10:00:00,1,2\n", "in only one way"),
        ("time,x,y\n2026-03-09T10:00:00Z,1,2\n2026-03-09T10:00:01,1,2\n", "time zone"),
        ("time,x,y\n1773069083,1,2\n0,1,2\n1773069084,1,2\n", 'line 3, in column 1 ("time"), "0" is over a year'),
        ("time,x,y\n20260309161123,1,2\n", "too large for a time"),
        ("t,user,x,x,y\n0,a,1,2,3\n", 'Both column 3 ("x") and column 4 ("x")'),
        ("t,user,raw_x,raw_y,est_x,est_y\n0,a,1,2,3,4\n", "several positions in a row"),
        ("t,a_x,a_y,b_x,b_y,c_x\n0,1,2,3,4,5\n", 'No column holds y for "c"'),
        ("t,x [px],y [px]\n0,1,2\n", '"px". Convert'),
        ("t [ticks],x,y\n0,1,2\n", '"ticks"'),
        ("Sample number time x y\n1 0 1 2\n", "5 names, and the rows 4 cells"),
        ("t,lat,lon\n0,1,2\n", "among t, lat, lon"),
        ("user,x,y\na,1,2\n", "No column holds times"),
        ("frame,id,x,y\n0,a,1,2\n", "--fps"),
        ("t,user,x,y\n", "no sample"),
        ("t,user,x,y\n0,a,,\n", "all 1 of its fixes are lost"),
        (" \n\n", "empty"),
    ],
)
def test_a_fault_is_named_with_its_place(text, fault, tmp_path):
    with pytest.raises(InputError, match=re.escape(fault)):
        read(tmp_path, text)


@pytest.mark.parametrize("last", ["0.1,a,1,two", "0.1,a,1,5,2", "0.1,a,1\n0.2,a,1,2"])
@pytest.mark.parametrize("name", ["a", '"a\nb"'])
def test_line_numbers_hold_deep_in_a_file(name, last, tmp_path):
    text = "t,user,x,y\n0,a,1,2\n" + walk(lambda n, x: f"{n / 10},{name},1,2", 11_000)
    with pytest.raises(InputError, match=f"(?i)line {text.count(chr(10)) + 1}\\b"):
        read(tmp_path, f"{text}{last}\n")


@pytest.mark.parametrize(
    ("text", "flag", "cure"),
    [
        ("t,user,x,y\n" + walk(lambda n, x: f"{n / 10},a,{x * 1000},0"), "--unit mm", {"unit": "mm"}),
        ("t,user,x,y\n" + walk(lambda n, x: f"{n / 10},a,{x * 50},0"), "--unit cm", {"unit": "cm"}),
        ("time,x,y\n" + walk(lambda n, x: f"{n / 10},4000,2000"), "--unit", {"unit": "mm"}),
        ("time,x,y\n" + walk(lambda n, x: f"{n * 100},{x},0"), "t_ms", {"columns": "t_ms,x,y"}),
        ("time,x,y\n" + walk(lambda n, x: f"{1e9 + n * 1e5:.0f},{x},0"), "t_us", {"columns": "t_us,x,y"}),
        ("time,who,x,y\n" + walk(lambda n, x: f"{n // 2 / 5},{n % 2},{x},0"), "--columns", {"columns": "t,user,x,y"}),
        (
            "time,who,x,y\n" + walk(lambda n, x: f"{n / 10},{n % 3},{x},{n % 3 * 3}"),
            "--columns",
            {"columns": "t,user,x,y"},
        ),
        ("id,time,x,y\n" + walk(lambda n, x: f"{n},{n / 10},{x},0"), "--columns", {"columns": "_,t,x,y"}),
    ],
)
def test_an_implausible_reading_names_the_flag_that_settles_it(text, flag, cure, tmp_path):
    with pytest.raises(InputError, match=flag):
        read(tmp_path, text)
    trace = read(tmp_path, text, **cure)
    assert len(trace.t_s) == 40
    assert 3.7 < trace.duration_s < 4


def test_a_given_unit_is_believed_with_a_note(tmp_path):
    trace = read(tmp_path, "t,user,x,y\n" + walk(lambda n, x: f"{n / 10},a,{x * 1000},0"), unit="m")
    assert "1,000 m/s" in trace.notes[0]


def test_a_noisy_fast_tracker_is_not_taken_for_a_fast_user(tmp_path):
    noise = np.random.default_rng(0).normal(0, 0.2, 3000)
    assert read(tmp_path, "t,user,x,y\n" + walk(lambda n, x: f"{n / 1000},a,{x / 100 + noise[n]},0", 3000)).notes == ()


@pytest.mark.parametrize(
    ("text", "note"),
    [
        ("time,x,y\n0,1,2\n", "read as metres"),
        ("time,x,y\n0,1,2\n1,1,2\n2,1,2\n", "If they count frames"),
        ("t,user,x,y\n0,a,1,2\n10,a,1,2\n", "10 s apart"),
        ("t,user,x,y\n0,Ann,1,2\n0.1,ANN,1,2\n", "two users"),
        ("t,user,x,y,true_x,true_y\n0,a,1,2,3,4\n", "true_x, true_y are not read"),
        ("t,raw_x,raw_y,filtered_x,filtered_y\n0,1,2,3,4\n", "versions of one"),
        ("t,u_x,u_y,v_x,v_y\n0,1,2,3,4\n", "v_x, v_y are not read"),
        ("t,user,x,y,z\n0,a,1,2,-1.5\n", "--up -z"),
        ("t,id,device,x,y\n0,a,d,1,2\n", 'not column 3 ("device")'),
        ("time,sensor_time,x,y\n0,5,1,2\n", 'not column 2 ("sensor_time")'),
        ("t,user,x,y,z\n" + walk(lambda n, x: f"{n / 10},a,{x},1.5,{x}"), "--up"),
    ],
)
def test_no_guess_is_silent(text, note, tmp_path):
    assert note in " ".join(read(tmp_path, text).notes)


@pytest.mark.parametrize(
    "options",
    [{"fps": 0}, {"fps": float("nan")}, {"unit": "s"}, {"up": "w"}, {"columns": "t,usr,x,y"}, {"columns": "t,_,x,y,z"}],
)
def test_a_bad_flag_is_named(options, tmp_path):
    with pytest.raises(InputError, match=f"--{next(iter(options))}"):
        read(tmp_path, "t,user,x,y\n0,a,1,2\n", **options)


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("0,1,2,3\n0.0,a,1.5,-2.0\n0.5,a,2.0,-2.25\n", "t,user,x,y"),
        (",0,1,2,3\n0,0.0,a,1.5,-2.0\n1,0.5,a,2.0,-2.25\n", "_,t,user,x,y"),
        ("0;1;2;3\n0,0;a;1,5;-2,0\n0,5;a;2,0;-2,25\n", "t,user,x,y"),
    ],
)
def test_a_header_that_numbers_the_columns_is_no_sample(text, columns, tmp_path):
    trace = read(tmp_path, text, columns=columns)
    assert rows(trace) == TWO
    assert "start on line 2" in " ".join(trace.notes)


def test_a_sample_may_count_from_zero_by_chance(tmp_path):
    trace = read(tmp_path, "0,1,2,3\n0.5,1,2.5,3\n1,1,3,3\n", columns="t,user,x,y")
    assert rows(trace)[0] == (0, "1", 2, 3, 0)


def test_the_summary_counts_the_groups_of_columns(tmp_path):
    trace = read(tmp_path, "t,ann_x,ann_y,bob_x,bob_y\n" + walk(lambda n, x: f"{n / 10},{x},0,9,{x}"))
    assert trace.read_as["position"].endswith(", in the first of 2 groups")
