import csv
import re
from contextlib import closing

import pytest

from pinchloop import Rig
from pinchloop.commands.report import report as command
from pinchloop.controller.inputs.errors import InputError
from pinchloop.controller.recording import Recorder
from pinchloop.report import sheets
from pinchloop.report.canvas import Plot
from pinchloop.sim.replay.engine import replay
from pinchloop.sim.world.walkers import walk
from tests.browser import PHONE, chromium, scrolls_sideways, tab
from tests.pinchloop.dashboard.scripted import healthy_state, user
from tests.support import ROOT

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


@pytest.fixture
def undrawn(monkeypatch):
    """For tests of words and figures: drawing is what takes the time."""
    monkeypatch.setattr(Plot, "for_page", lambda *_: b"")


def report(*paths, **options):
    command(list(paths), **options)


def page_of(path):
    report(path)
    return path.with_suffix(".html").read_text(encoding="utf-8")


def figures(page):
    return dict(re.findall(r"<dt>(.*?)</dt><dd>(.*?)</dd>", page))


def sheet(path, name):
    with path.with_suffix(f".{name}.csv").open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.usefixtures("undrawn")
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
        "Parked, expected": "0.500",
        "Fixed array, expected": "1.00",
        "Moves ordered": "2",
        "Missed deadlines": "1",
        "Faults": "1",
    }
    assert "positions 75%, CSI 25%" in page and "2027-01-15 08:00:00 UTC" in page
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


def test_a_replays_report_leads_with_its_truth_and_claims_no_latency(tmp_path, capsys):
    rig, path = Rig(control={"policy": "tiered"}), tmp_path / "walk.mcap"
    with closing(Recorder(path, rig, overwrite=False, live=False)) as recorder:
        summary = replay(rig, walk(rig, 4, 3, 1.0, 1), recorder=recorder)
    report(path, out=tmp_path / "page.html")
    assert len(capsys.readouterr().out.split()) == 5
    page, decisions = (tmp_path / "page.html").read_text(encoding="utf-8"), sheet(tmp_path / "page", "decisions")
    assert "A replay in virtual time" in page and "measures no latency" in page
    assert list(figures(page).items())[:2] == [
        ("True MSE", f"{summary.mse:#.3g}"),
        ("Parked, true", f"{summary.mse_parked:#.3g}"),
    ]
    assert len(decisions) == summary.decisions and {row["total_ms"] for row in decisions} == {""}


@pytest.mark.usefixtures("undrawn")
def test_an_old_replay_has_no_truth_to_lead_with_and_no_fault_of_virtual_time(record):
    behind = "Writing run.mcap cannot keep up, and may drop events. Send less, or use a faster disk."
    page = page_of(record([state(t_s, t=t_s, problems=[behind]) for t_s in (0, 0.1)]))
    assert "not the true error" in page and "keep up" not in page and figures(page)["Faults"] == "0"


@pytest.mark.usefixtures("undrawn")
def test_a_truth_that_rests_on_unmeasured_entries_says_so(record):
    truth = {"span_s": 0.02, "mse": 1.0, "mse_parked": 2.0, "mse_fixed_array": None, "mse_combiner": 1.0}
    events = [("truth", t_s, truth | {"unmeasured_share": share}) for t_s, share in ((0, 0.25), (0.02, 0.75))]
    assert "50% of the true MSE rests on entries" in page_of(record(events))


def measured(t_s, **values):
    return "result", t_s, {"type": "result", "values": values}


def test_a_live_report_leads_with_what_the_lab_measured_and_splits_it_by_policy(record):
    first = state(0), measured(0.1, evm_db=-20.0), measured(0.2, mse=0.5), measured(0.3, mse=0.7)
    second = state(0.4, policy="parked"), measured(0.5, mse=3.0), state(0.6, policy="parked")
    path = record([*first, ("command", 0.35, {"command": "mark", "label": "=<door>"}), *second])
    page = page_of(path)
    leading = [("Measured mse", "1.40"), ("Measured evm_db", "-20.0"), ("Expected MSE", "0.250")]
    assert list(figures(page).items())[:3] == leading
    assert "<td>adaptive</td><td>0.600</td>" in page and "<td>parked</td><td>3.00</td>" in page
    assert "<td>1</td><td>0.350</td><td>=&lt;door&gt;</td>" in page
    assert sheet(path, "events")[1] == {"t": "0.350000", "kind": "mark", "text": "'=<door>"}


def test_weights_and_who_was_followed_are_weighed_by_time(record):
    def steered(t_s, followed):
        transmit = {"t": 0, "users": ["a"], "re": [0.3], "im": [-0.4], "offset_hz": [-41.5]}
        users = [user("a") | {"followed": True}, user("b") | {"followed": followed}]
        return state(t_s, users=users, transmit=transmit)

    events = steered(0, True), steered(0.1, False), steered(0.4, False)
    page = page_of(record(events, Rig(radio={"transmitters": "steered"})))
    assert (
        "<td>a</td><td>100.0%</td><td>0.500</td><td>-41.5</td>" in page and "<td>b</td><td>25.0%</td><td>–</td>" in page
    )
    assert figures(page)["Users followed"] == "62.5%"


@pytest.mark.usefixtures("undrawn")
def test_recordings_are_compared_like_with_like_and_plots_are_saved(record, tmp_path, caplog):
    name = "$\\frac{$ 名"
    paths = [record([state(0), measured(0.1, **{name: n}), state(0.2)], name=f"={n}.mcap") for n in (1, 2)]
    report(*paths, plots=["svg,pdf"])
    with (tmp_path / "comparison.means.csv").open(encoding="utf-8") as file:
        means = [(row["Recording"], row[f"Measured {name}"]) for row in csv.DictReader(file)]
    assert means == [("'=1", "1.0"), ("'=2", "2.0")] and not caplog.text
    assert name in (tmp_path / "comparison.result1.svg").read_text(encoding="utf-8")
    assert (tmp_path / "comparison.expected-mse.pdf").read_bytes().startswith(b"%PDF")
    report(paths[0], ROOT / "tests/released/v1_0_0/grbl.mcap", force=True)
    assert "cannot rank them" in caplog.text and "waveguides.count" in caplog.text


@pytest.mark.usefixtures("undrawn")
def test_a_long_recordings_sheets_are_thinned_evenly_unless_all_rows_are_asked_for(record, monkeypatch):
    monkeypatch.setattr(sheets, "_MOST_BYTES", 20_000)
    path = record([state(n / 100, seq=n) for n in range(1000)])
    assert "one in 8 states" in page_of(path)
    assert [int(row["seq"]) for row in sheet(path, "states")] == list(range(0, 1000, 8))
    assert sum(file.stat().st_size for file in path.parent.glob("*.csv")) < 21_000
    report(path, all_rows=True, force=True)
    assert len(sheet(path, "states")) == len(sheet(path, "users")) == 1000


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
        assert page.evaluate("Math.max(...[...document.images].map(image => image.width))") < PHONE["width"]


@pytest.mark.usefixtures("undrawn")
def test_a_flood_of_bad_messages_hides_no_fault_and_a_gap_counts_for_nothing(record):
    flood = (("rejected", 0.1, {"reason": f"user {n} is listed twice"}) for n in range(5000))
    after = state(100, mse=1.25, failed_slots=[[1, 5]]), state(100.5, mse=1.25, failed_slots=[[1, 5]])
    path = record([state(0), *flood, ("gap", 100, {"dropped": 1234}), *after])
    page = page_of(path)
    assert "Slot 5 of waveguide 1 has failed." in page and "4,960 more" in page and page.count("<tr>") < 50
    assert "has gaps" in page and "1,234 events" in page
    assert figures(page)["Expected MSE"] == "0.750"


@pytest.mark.usefixtures("undrawn")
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


@pytest.mark.usefixtures("undrawn")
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
