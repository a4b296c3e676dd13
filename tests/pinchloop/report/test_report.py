import csv
import json
import re
from contextlib import closing

import pytest

from pinchloop import Rig
from pinchloop.commands.report import report
from pinchloop.controller.inputs.errors import InputError
from pinchloop.controller.recording import Recorder
from tests.browser import PHONE, chromium, scrolls_sideways, tab
from tests.pinchloop.dashboard.scripted import healthy_state, user
from tests.support import cli

RIG = Rig()
STATE = healthy_state(RIG)
UNIX_S = 1_800_000_000


def state(t_s, **changes):
    return "state", t_s, STATE | {"t": UNIX_S + t_s} | changes


def decision(t_s, total_ms):
    timings = STATE["timings"] | {"search_ms": total_ms, "total_ms": total_ms}
    return "decision", t_s, {"budget": 9, "target": [1, 2, 3, 4], "method": "cas", "optimal": False, "timings": timings}


@pytest.fixture
def record(tmp_path):
    def write(events, rig=RIG, name="run.mcap"):
        with closing(Recorder(tmp_path / name, rig, overwrite=True, live=False)) as recorder:
            for event in events:
                recorder.note(*event)
        return tmp_path / name

    return write


def page_of(path):
    report(path)
    return path.with_suffix(".html").read_text(encoding="utf-8")


def figures(page):
    return dict(re.findall(r"<dt>(.*?)</dt><dd>(.*?)</dd>", page))


def sheet(path, name):
    with path.with_suffix(f".{name}.csv").open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def test_figures_weigh_time_and_sheets_hold_every_row(record):
    moved = {"target": [0, 0, 19, 27], "actual": [None, None, 19, 27], "pinch_x_m": [1.5, None, 19, 27]}
    jam = {"problems": ["Jammed."], "status": "degraded"}
    path = record(
        [
            *(state(n / 1000, mse=1.0) for n in range(3000)),
            *(state(3 + n / 10, mse=3.0, mse_source="csi", **moved, **jam) for n in range(10)),
            state(4, users=[], mse=None, mse_source=None, mse_parked=None, mse_fixed_array=None, **moved),
            ("decision", 4, {"budget": 0}),
            *(decision(4.1, total_ms) for total_ms in (0.5, 0.5, 7.0)),
            ("command", 4.2, {"command": "move", "slots": [1, None, 2, 3]}),
        ]
    )
    page = page_of(path)
    assert figures(page) == {
        "Expected MSE": "1.50",
        "Parked": "0.500",
        "Fixed array": "1.00",
        "Moves ordered": "2",
        "Missed deadlines": "1",
        "Faults": "1",
    }
    assert "predicted 75%, measured 25%" in page and "2027-01-15 08:00:00 UTC" in page
    assert re.search(r"<td>total</td><td>0\.50\d</td><td>7\.000</td><td>7\.000</td>", page)
    states = sheet(path, "states")
    assert len(states) == 3011 and len(sheet(path, "users")) == 3010
    assert [states[3000][key] for key in ("t", "mse", "target0", "actual0", "actual3")] == [
        "3.000000",
        "3.0",
        "0",
        "",
        "27",
    ]
    assert (states[3000]["x0"], states[3000]["x1"]) == ("1.500000", "")
    assert [float(row["total_ms"]) for row in sheet(path, "decisions")] == [0.5, 0.5, 7]
    assert [(float(row["t"]), row["kind"], row["text"]) for row in sheet(path, "events")] == [
        (0, "status", "running"),
        (3, "fault", "Jammed."),
        (3, "status", "degraded"),
        (4, "cleared", "Jammed."),
        (4, "status", "running"),
        (4.2, "command", "move 1 null 2 3"),
    ]


def test_a_replays_report_agrees_with_it_and_claims_no_latency(tmp_path):
    trace, path = tmp_path / "walk.csv", tmp_path / "walk.mcap"
    trace.write_text("t,user,x,y\n" + "".join(f"{t / 2},a,{3 + t / 2},1\n{t / 2},b,20,-2\n" for t in range(7)))
    summary = json.loads(cli("replay", trace, "--policy", "beam", "--record", path, "--json", check=True).stdout)
    result = cli("report", path, "--out", tmp_path / "page.html")
    assert (result.returncode, len(result.stdout.split())) == (0, 5)
    page, decisions = (tmp_path / "page.html").read_text(encoding="utf-8"), sheet(tmp_path / "page", "decisions")
    assert "A replay in virtual time" in page and "measures no latency" in page and "not the true error" in page
    assert figures(page)["Missed deadlines"] == "–"
    assert len(decisions) == summary["decisions"] and {row["total_ms"] for row in decisions} == {""}


def test_the_page_stands_alone_and_users_text_stays_text(record):
    names = ["<img src=x onerror=alert(1)>", "=1+1", "$\\frac{$", 'a,"b"\nc', "名前", -7]
    events = [state(t_s, users=[user(name) for name in names], problems=[names[0]]) for t_s in (0, 0.1)]
    path = record([*events, decision(0.1, 1), ("rejected", 0.2, {"reason": "@sum"})], name="<i>$run.mcap")
    report(path)
    assert [row["user"] for row in sheet(path, "users")[:6]] == [names[0], "'=1+1", *names[2:5], "-7"]
    assert sheet(path, "events")[-1]["text"] == "'@sum"
    with chromium() as browser, tab(browser) as page:
        requests = []
        page.on("request", lambda request: requests.append(request.url))
        page.set_viewport_size(PHONE)
        page.goto(path.with_suffix(".html").as_uri())
        assert page.inner_text("h1") == path.name
        assert page.inner_text("body").count(names[0]) == 2 and names[2] in page.inner_text("body")
        assert page.evaluate("[...document.images].map(image => image.naturalWidth > 0)") == [True] * 4
        assert len([url for url in requests if not url.startswith("data:")]) == 1
        assert not scrolls_sideways(page)


def test_a_flood_of_bad_messages_hides_no_fault_and_a_gap_counts_for_nothing(record):
    flood = (("rejected", 0.1, {"reason": f"user {n} is listed twice"}) for n in range(5000))
    after = state(100, mse=1.25, failed_slots=[[1, 5]]), state(100.5, mse=1.25, failed_slots=[[1, 5]])
    path = record([state(0), *flood, ("gap", 100, {"dropped": 1234}), *after])
    page = page_of(path)
    assert "Slot 5 of waveguide 1 has failed." in page and "4,960 more" in page and page.count("<tr>") < 50
    assert "has gaps" in page and "1,234 events" in page
    assert figures(page)["Expected MSE"] == "0.750"


def test_a_cut_recording_is_reported_as_far_as_it_goes(record, caplog):
    path = record([state(0), state(0.1)])
    path.write_bytes(path.read_bytes()[:-200])
    assert "ends early" in page_of(path) and len(sheet(path, "states")) == 2
    assert "ends early" in caplog.text


@pytest.mark.parametrize("count", [0, 1])
def test_the_smallest_runs_have_a_report(record, count):
    rig = Rig(waveguides={"count": 1, "slots": 1})
    page = page_of(record([("state", 0.0, healthy_state(rig))] * count, rig))
    assert "no decisions" in page and figures(page)["Expected MSE"] == "–"


def test_nothing_is_overwritten_unasked_or_by_a_report_that_fails(record, tmp_path):
    path, mine = record([state(0)]), tmp_path / "run.users.csv"
    mine.write_text("mine")
    with pytest.raises(InputError, match="--force"):
        report(path)
    with pytest.raises(InputError, match=r"end it in \.html"):
        report(path, out=path, force=True)
    with pytest.raises(InputError, match="the file being read"):
        report(record([], name="odd.html"), force=True)
    for damage in (state(0, users=3), state(0, actual=[99] * 4), state(0, timings=None, target=None), ("gap", 0, {})):
        with pytest.raises(InputError, match="cannot be read"):
            report(record([damage]), force=True)
    with pytest.raises(InputError, match="no recording"):
        report(mine)
    assert mine.read_text() == "mine"
    assert {file.name for file in tmp_path.iterdir()} == {"run.mcap", "run.users.csv", "odd.html"}
    report(record([state(0)]), force=True)
    assert len(sheet(path, "users")) == 1
