"""Each source, through the relay, to a socket that stands for the daemon."""

import json
import logging
import os
import select
import socket
import subprocess
import threading
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace

import pytest
import zmq
from typer.testing import CliRunner

from pinchloop import Client, InputError, Rig
from pinchloop.bridge import sources
from pinchloop.bridge.relay import Relay
from pinchloop.bridge.translator import Translator
from pinchloop.cli import app
from pinchloop.sim.traces.reading.interface import Options
from tests.sim.traces.support import INPUTS
from tests.support import cli, tool, wait_for

POZYX = json.dumps([{"tagId": "7", "success": True, "data": {"coordinates": {"x": 1500, "y": 2500, "z": 1000}}}])
FIX = {"x": 1.5, "y": 2.5, "z": 1}


@pytest.fixture
def rig(rig_file):
    return Rig.load(rig_file())


@contextmanager
def listening(rig):
    """Gives a function that returns the next update, or None."""
    with zmq.Context() as context, context.socket(zmq.SUB) as updates:
        updates.subscribe(b"")
        updates.bind(rig.network.updates)
        yield lambda: updates.recv_json() if updates.poll(20) else None


@contextmanager
def bridging(rig, address):
    source, done = sources.source_named(address, 115_200), threading.Event()

    def listen():
        if not done.is_set():
            with closing(source.listen()) as turns:
                for turn in turns:
                    yield turn
                    if done.is_set():
                        raise SystemExit
        raise SystemExit

    def run():
        with Client(rig) as client, pytest.raises(SystemExit):
            Relay(Translator(rig, Options(), "tag"), client, source.name, None, 0.2).run(replace(source, listen=listen))

    thread = threading.Thread(target=run)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


def first_after(send, receive):
    return wait_for(lambda: (send(), receive())[1])


def test_udp_listens_on_loopback_and_outlives_a_daemon(rig, free_port, caplog):
    caplog.set_level(logging.INFO, "pinchloop")
    port = free_port()
    assert sources.source_named(f"udp://:{port}", 0).where == f"udp://127.0.0.1:{port}"
    with bridging(rig, f"udp://:{port}"), socket.socket(type=socket.SOCK_DGRAM) as tracker:

        def send(text):
            tracker.sendto(text.encode(), ("127.0.0.1", port))

        first_after(lambda: send("what?"), lambda: "no format that is known" in caplog.text)
        for _ in range(2):
            with listening(rig) as receive:
                update = first_after(lambda: send(POZYX), receive)
            assert (update["source"], update["users"]) == (f"udp-{port}", [{"id": "7"} | FIX])
            caplog.clear()
            first_after(lambda: send(POZYX), lambda: "daemon does not answer" in caplog.text)
        first_after(lambda: send(POZYX), lambda: " Hz of 7." in caplog.text)


@contextmanager
def broker(folder, port, anonymous=True):
    (folder / "mosquitto.conf").write_text(f"listener {port} 127.0.0.1\nallow_anonymous {str(anonymous).lower()}\n")
    with subprocess.Popen([tool("mosquitto"), "-c", folder / "mosquitto.conf"], stderr=subprocess.PIPE) as process:
        try:
            assert any(b"running" in line for line in process.stderr)
            yield
        finally:
            process.kill()


def publish(port, payload, retain=False):
    from paho.mqtt.publish import single

    single("tags", payload, retain=retain, hostname="127.0.0.1", port=port)


def test_mqtt_waits_for_its_broker_reconnects_and_skips_what_was_retained(rig, free_port, tmp_path, caplog):
    port = free_port()
    with listening(rig) as receive, bridging(rig, f"mqtt://127.0.0.1:{port}"):
        for _ in range(2):
            wait_for(lambda: "Trying again" in caplog.text)
            caplog.clear()
            with broker(tmp_path, port):
                assert first_after(lambda: publish(port, POZYX), receive)["users"] == [{"id": "7"} | FIX]
            while receive():
                pass
    with broker(tmp_path, port):
        publish(port, "old", retain=True)
        with closing(sources.source_named(f"mqtt://127.0.0.1:{port}/#", 0).listen()) as turns:
            heard = next(turns)
            publish(port, "new")
            assert heard + wait_for(lambda: next(turns)) == [("new", "tags")]


def test_a_broker_that_refuses_us_is_not_tried_for_ever_and_no_password_shows(free_port, tmp_path):
    port = free_port()
    source = sources.source_named(f"mqtt://ann:hunter2@127.0.0.1:{port}/tags", 0)
    with broker(tmp_path, port, anonymous=False), pytest.raises(InputError, match="password") as refused:
        next(source.listen())
    assert "hunter2" not in f"{refused.value}{source.name}{source.where}"


def test_a_dwm1001_is_woken_and_found_again_after_it_was_unplugged(rig, tmp_path, monkeypatch):
    monkeypatch.setattr(sources, "_WAKE_AFTER_S", 0)
    link = tmp_path / "ttyACM0"

    def plug(stack):
        tag, port = os.openpty()
        stack.callback(os.close, tag)
        stack.callback(os.close, port)
        link.unlink(missing_ok=True)
        link.symlink_to(os.ttyname(port))
        stack.callback(link.unlink)
        return tag

    def heard(tag):
        assert select.select([tag], [], [], 30)[0]
        return os.read(tag, 100)

    with ExitStack() as plugged, listening(rig) as receive:
        tag = plug(plugged)
        with bridging(rig, str(link)):
            for x in (1.5, 2.5):
                assert heard(tag) == b"\r\r"
                os.write(tag, b"\r\nDWM1001 TWR Real Time Location System\r\n\r\ndwm> ")
                assert heard(tag) == b"lec\r"
                line = f"DIST,1,AN0,1A07,0,0,2.4,4.1,POS,{x},2.50,1.00,71\r\n".encode()
                update = first_after(lambda tag=tag, line=line: os.write(tag, line), receive)
                assert (update["source"], update["users"]) == ("ttyACM0", [{"id": "tag"} | FIX | {"x": x}])
                plugged.close()
                while receive():
                    pass
                tag = plug(plugged)


def test_a_ros_echo_on_stdin_reaches_state_in_the_rigs_frame(rig_file, start_daemon):
    path = rig_file(tracking={"unit": "mm", "yaw_deg": 90, "offset_m": [10, 0, 0], "user_timeout_s": 60})
    daemon = start_daemon(path)
    done = cli("bridge", "-", path, "--name", "robot", input=(INPUTS / "ros2_echo_odom.yaml").read_text())
    assert (done.returncode, "6 read" in done.stderr) == (0, True), done.stderr
    (user,) = daemon.client.wait_for(lambda state: state["users"])["users"]
    assert (user["id"], user["x"], user["y"]) == ("base_link", pytest.approx(10 - 2.61), pytest.approx(2.37))


@pytest.mark.parametrize(
    ("address", "cure"),
    [
        ("ttyNONE", "a serial port, mqtt://"),
        (str(INPUTS / "pozyx_mqtt.json"), "replay --live"),
        ("udp://", "udp://:9000"),
        ("mqtt://127.0.0.1:port", "mqtt://HOST"),
    ],
)
def test_a_source_that_cannot_work_is_refused_at_once(address, cure):
    with pytest.raises(InputError, match=cure):
        CliRunner().invoke(app, ["bridge", address], catch_exceptions=False)


def test_only_loopback_counts_as_private():
    hosts = {"": False, "localhost": False, "[::1]": False, "0.0.0.0": True, "*": True, "127.example": True}
    assert {host: sources.source_named(f"udp://{host}:9000", 0).exposed for host in hosts} == hosts
