from itertools import combinations

import pytest
from playwright.sync_api import expect

from pinchloop import Rig
from tests.browser import LAPTOP, PHONE, chromium, scrolls_sideways, tab
from tests.pinchloop.dashboard.scripted import healthy_state, user
from tests.support import cli, wait_for


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture
def page(browser):
    with tab(browser) as page:
        yield page


def visit(page, watch, status="Running"):
    page.goto(watch.url)
    expect(page.locator("#status")).to_have_text(status)


def centre(page, selector, index=0):
    """Measured in one go, since the plots are redrawn ten times a second."""
    measure = """([selector, index]) => {
        const box = document.querySelectorAll(selector)[index].getBoundingClientRect();
        return [box.x + box.width / 2, box.y + box.height / 2];
    }"""
    return page.evaluate(measure, [selector, index])


def apart(a, b):
    return a["x"] + a["width"] <= b["x"] or a["y"] + a["height"] <= b["y"]


def test_it_drives_a_real_daemon_and_follows_it_away_and_back(page, rig_file, start_daemon, start_watch, tmp_path):
    cli("keys", cwd=tmp_path, check=True)
    path = rig_file(control={"policy": "beam"}, tracking={"user_timeout_s": 1000}, network={"keys": "keys"})
    status, requests = page.locator("#status"), []
    page.on("request", lambda request: requests.append(request.url))
    watch = start_watch(path)
    visit(page, watch, "No daemon")

    daemon = start_daemon(path)
    daemon.client.send_positions({"ann": (4, 1), "bo": (22, -3)})
    state = daemon.client.wait_for(lambda state: state["method"] == "beam" and state["actual"] == state["target"])
    expect(page.locator(".slot-number")).to_have_text(list(map(str, state["actual"])))
    expect(page.locator(".name")).to_have_text(["ann", "bo"])
    expect(page.locator("#method")).to_have_text("beam")
    page.click("#stop")
    expect(status).to_have_text("Stopped")
    assert daemon.client.command("status")["boards"][0]["stopped"]
    expect(page.locator("#home")).to_be_disabled()
    page.click("#resume")
    expect(status).to_have_text("Running")

    daemon.end()
    expect(status).to_have_text("Daemon gone")
    page.click("#stop")
    expect(page.locator("#answer")).to_contain_text("NOT stopped: cut the power to its actuators. The daemon did")
    start_daemon(path)
    expect(status).to_have_text("Idle")
    expect(page.locator("#alerts li")).to_have_count(0)
    page.click("#sound")
    expect(page.locator("#answer")).to_contain_text("There are no users to sound")
    assert all(url.startswith(watch.url) for url in requests)


def test_it_draws_things_where_they_are_and_says_what_is_wrong(page, stage):
    daemon, watch = stage()
    daemon.say(users=[user("a", 6, -5, 0.5), user("b", 30, 5)], actual=[6, None, 0, 30], target=[6, 12, 0, 30])
    daemon.say(pinch_x_m=[6, 18, 0, 30])
    visit(page, watch)
    expect(page.locator(".slot-number")).to_have_text(["6", "→12", "0", "30"])
    assert centre(page, ".user", 0) == pytest.approx(centre(page, ".actual", 0), abs=1)
    assert centre(page, ".user", 1) == pytest.approx(centre(page, ".actual", 2), abs=1)
    (x0, y0), (x1, y1) = centre(page, ".user", 0), centre(page, ".user", 1)
    assert (x1 - x0) / 24 == pytest.approx((y0 - y1) / 10, rel=0.01)
    assert centre(page, ".believed")[0] == pytest.approx((x0 + x1) / 2, abs=1)
    assert float(page.get_attribute(".uncertainty", "rx")) == pytest.approx((x1 - x0) / 24, rel=0.01)
    expect(page.locator("#mse-label")).to_have_text("MSE, predicted")
    expect(page.locator("#baselines")).to_have_text("parked 0.500 · fixed array 1.00")
    fixed, parked, mse = (centre(page, f"#mse-chart .{name}")[1] for name in ("fixed", "parked", "model"))
    assert mse - parked == pytest.approx(parked - fixed, abs=0.5) and mse > parked

    daemon.say(
        mse_source="csi",
        status="degraded",
        problems=["Waveguide 1 is jammed."],
        failed_waveguides=[1],
        failed_slots=[[2, 7]],
        timings=daemon.state["timings"] | {"total_ms": 3.5, "late_stage": "search"},
        counters=daemon.state["counters"] | {"decisions": 2000, "missed_deadlines": 3},
    )
    expect(page.locator("#mse-label")).to_have_text("MSE, from CSI")
    expect(page.locator("#alerts")).to_have_text("Waveguide 1 is jammed.")
    expect(page.locator("#boards")).to_contain_text("degradedwaveguides 0–3 · out of use: 1 · failed slots: 1")
    expect(page.locator(".waveguide.failed, .failed-slot")).to_have_count(2)
    expect(page.locator("#latency")).to_have_text("3.50 ms")
    expect(page.locator("#missed")).to_have_text("3")
    page.click("#home")
    wait_for(lambda: daemon.heard == ["home"])

    daemon.say(status="stopped")
    expect(page.locator("#status")).to_have_text("Stop not confirmed")
    daemon.state = healthy_state(Rig(waveguides={"count": 6}))
    expect(page.locator("#alerts")).to_contain_text("another rig")
    expect(page.locator(".pinch")).to_have_count(0)


def test_it_shows_weights_who_is_followed_results_and_marks(page, stage):
    daemon, watch = stage()
    markup = "<img src=x>"
    page.set_viewport_size(PHONE)
    visit(page, watch)
    expect(page.locator("#weights-card:visible, #results-card:visible, #measured:visible")).to_have_count(0)
    daemon.say(
        users=[user("a") | {"followed": True}, user(7, 20) | {"followed": False}],
        transmit={"t": 0, "users": ["a"], "re": [0.0], "im": [0.5], "offset_hz": [-41.5]},
        results={"mse": {"latest": 0.125, "count": 1, "sum": 0.125}, markup: {"latest": -19.5, "count": 2, "sum": -40}},
        mark={"t": 0, "label": markup, "count": 1},
    )
    expect(page.locator("#weights li")).to_have_text(["a0.50 · -41.5 Hzfollowed", "7no weightnot followed"])
    dial, weight = centre(page, ".dial"), centre(page, ".weight")
    assert (weight[0] - dial[0], weight[1] - dial[1]) == pytest.approx((0, -5), abs=0.5)
    expect(page.locator(".user.lost")).to_have_count(1)
    expect(page.locator("#result")).to_have_text("0.125")
    mse, parked, result = (centre(page, f"#mse-chart .{name}")[1] for name in ("model", "parked", "result"))
    assert result - mse == pytest.approx(mse - parked, abs=0.5)
    expect(page.locator("#results li").last).to_contain_text(f"{markup}-19.5mean -20.0 of 2")
    expect(page.locator(".mark-label")).to_have_text(markup)
    assert not page.locator("img").count() and not scrolls_sideways(page)


def test_ids_and_problems_stay_text(page, stage):
    daemon, watch = stage()
    markup = "<img src=x onerror=alert(1)>"
    unplaced = dict.fromkeys(("x", "y", "z", "sigma_m")) | {"id": "<b>csi</b>"}
    daemon.say(users=[user(markup), user(2**64 - 1), user("a\u202eb"), user("far", 9e3), unplaced], problems=[markup])
    visit(page, watch)
    expect(page.locator("#alerts")).to_have_text(markup)
    for text in (markup, str(2**64 - 1), "a\\u202eb", "far (outside"):
        expect(page.locator("#room")).to_contain_text(text)
    expect(page.locator("#room-note")).to_contain_text("<b>csi</b>")
    expect(page.locator("img, #room-note b")).to_have_count(0)


@pytest.mark.parametrize("count", [1, 4, 16])
def test_it_fits_a_laptop_and_a_phone_with_stop_in_reach(page, stage, count):
    _, watch = stage(waveguides={"count": count})
    for viewport in (LAPTOP, PHONE):
        page.set_viewport_size(viewport)
        visit(page, watch)
        expect(page.locator(".actual")).to_have_count(count)
        assert not scrolls_sideways(page)
        cards = [card.bounding_box() for card in page.locator("section:visible").all()]
        assert all(card["width"] > 300 for card in cards)
        assert all(apart(a, b) or apart(b, a) for a, b in combinations(cards, 2))
        if viewport is LAPTOP:
            assert max(card["y"] + card["height"] for card in cards) <= LAPTOP["height"]
        expect(page.locator(".number")).to_have_text(list(map(str, range(count))))
        if count > 1:
            assert centre(page, ".actual", 0)[1] - centre(page, ".actual", 1)[1] >= 14
        for y in (0, 10_000):
            page.evaluate("y => scrollTo(0, y)", y)
            assert page.evaluate("([x, y]) => document.elementFromPoint(x, y).id", centre(page, "#stop")) == "stop"


def test_it_says_when_its_server_is_gone_and_comes_back_with_the_next_ones_rig(page, stage, rig_file, start_watch):
    _, watch = stage()
    visit(page, watch)
    watch.process.terminate()
    assert watch.process.wait(30) == 0
    expect(page.locator("#status")).to_have_text("Disconnected")
    page.click("#stop")
    expect(page.locator("#answer")).to_contain_text("NOT stopped: cut the power")
    start_watch(rig_file(waveguides={"count": 7}), watch.port)
    expect(page.locator(".waveguide")).to_have_count(7)
