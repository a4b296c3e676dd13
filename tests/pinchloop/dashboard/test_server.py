import signal
import socket
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support import cli, wait_for


def test_only_the_dashboards_own_page_is_served_or_obeyed(stage):
    daemon, watch = stage()
    for host in ("lab.example", f"lab.example:{watch.port}", "localhost.lab.example", "127.0.0.1@lab.example", ""):
        for method, path in (("GET", "/"), ("GET", "/news"), ("POST", "/command/stop")):
            assert watch.ask(method, path, Host=host, Origin=f"http://{host}")[0] == 403
    for origin in ("http://lab.example", "null", "http://127.0.0.1:1", f"http://{watch.host}.lab.example"):
        assert watch.ask("GET", "/news", Origin=origin)[0] == 403
        assert watch.ask("POST", "/command/stop", Origin=origin)[0] == 403
    assert watch.ask("POST", "/command/stop")[0] == 403
    assert watch.ask("GET", "/command/stop")[0] in (404, 405)
    assert watch.press("move")[0] == 409
    assert "frame-ancestors 'none'" in watch.ask("GET", "/")[2]["content-security-policy"]
    assert daemon.heard == []

    for tunnel in ("localhost:9000", "[::1]:9000", watch.host):
        assert watch.ask("POST", "/command/stop", Host=tunnel, Origin=f"http://{tunnel}")[0] == 204
    assert daemon.heard == ["stop"] * 3


def test_stop_passes_a_command_that_hangs_and_has_the_last_word(stage):
    daemon, watch = stage()
    daemon.held = {"resume"}
    with ThreadPoolExecutor() as pool:
        resume = pool.submit(watch.press, "resume")
        wait_for(lambda: daemon.heard == ["resume"])
        stop = pool.submit(watch.press, "stop")
        wait_for(lambda: "stop" in daemon.heard)
        assert not resume.done()
        daemon.held = set()
        assert stop.result()[0] == 204
    assert daemon.heard == ["resume", "stop", "stop"]


def test_a_press_that_arrives_late_may_stop_the_rig_but_not_start_it(stage):
    daemon, watch = stage()
    for seen in (watch.news()["now"] - 10, "inf", "nan", "soon"):
        status, text = watch.press("resume", seen)
        assert status == 409 and "out of date" in text
    before_stop = watch.news()["now"]
    assert watch.press("stop", seen=0)[0] == 204
    assert watch.press("home", before_stop)[0] == 409
    assert watch.press("home")[0] == 204
    assert daemon.heard == ["stop", "home"]


def test_fast_state_is_sampled_and_no_missed_deadline_slips_between_samples(stage):
    daemon, watch = stage()
    wait_for(lambda: watch.news()["state"])
    daemon.say(counters=daemon.state["counters"] | {"decisions": 500, "missed_deadlines": 1})
    wait_for(lambda: len(watch.news()["samples"]) > 5 and watch.news()["state"]["counters"]["decisions"])
    samples = watch.news()["samples"]
    assert samples[-1]["t"] - samples[0]["t"] >= 0.09 * (len(samples) - 1)
    assert sum(sample["missed"] for sample in samples) == 1
    assert sum(sample["latency_ms"] is not None for sample in samples) == 1
    assert watch.news(seen=samples[2]["t"])["samples"][0] == samples[3]


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_a_signal_ends_it_cleanly_with_a_connection_open(rig_file, start_watch, number):
    watch = start_watch(rig_file())
    assert watch.url.startswith("http://127.0.0.1:")
    with socket.create_connection(("127.0.0.1", watch.port)):
        watch.process.send_signal(number)
        assert watch.process.wait(30) == 0


def test_a_taken_port_and_bad_settings_are_refused(rig_file):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        result = cli("watch", rig_file(), "--port", taken.getsockname()[1])
    assert result.returncode == 2 and "--port" in result.stderr
    for network, cure in (({"keys": "absent"}, "pinchloop keys"), ({"commands": "5557"}, "tcp://HOST:PORT")):
        result = cli("watch", rig_file(network=network), "--port", 0, timeout=60)
        assert result.returncode == 2 and cure in result.stderr
