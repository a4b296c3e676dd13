"""Nobody moves the rig who should not. Every socket here is on loopback."""

import shutil

import pytest
import zmq
from zmq.auth import load_certificate
from zmq.utils.monitor import recv_monitor_message

from pinchloop import Client, InputError, Rig
from pinchloop.controller.net.endpoints import check_exposure
from pinchloop.controller.net.keys import add_client, make_keys
from tests.support import cli, command


@pytest.mark.parametrize("key", ["updates", "state", "commands"])
@pytest.mark.parametrize("host", ["*", "0.0.0.0", "[::]", "eth0", "192.0.2.1", "127.0.0.1.example"])
def test_an_open_endpoint_needs_keys_or_an_opt_out(key, host):
    network = {key: f"tcp://{host}:7000"}
    with pytest.raises(InputError, match="pinchloop keys"):
        check_exposure(Rig(network=network).network)
    for cure in ({"keys": "keys"}, {"allow_insecure": True}):
        check_exposure(Rig(network=network | cure).network)


@pytest.mark.parametrize("endpoint", ["5555", "tcp://127.0.0.1", "tcp://127.0.0.1:70000", "udp://127.0.0.1:1"])
def test_a_malformed_endpoint_is_refused(endpoint):
    with pytest.raises(InputError, match="tcp://HOST:PORT"):
        check_exposure(Rig(network={"state": endpoint}).network)


def test_run_refuses_an_open_endpoint_with_status_2(rig_file):
    result = cli("run", rig_file(network={"commands": "tcp://192.0.2.1:7000"}))
    assert (result.returncode, "pinchloop keys" in result.stderr) == (2, True)


def test_secrets_are_private_and_kept(tmp_path, rig_file):
    assert cli("keys", "--add", "tracker", cwd=tmp_path, umask=0).returncode == 0
    secrets = {path: path.read_text() for path in tmp_path.rglob("*.key*") if "secret-key" in path.read_text()}
    assert [path.stat().st_mode & 0o777 for path in secrets] == [0o600] * 3
    assert command("keys", tmp_path / "keys").status == 0
    assert [command("keys", tmp_path / "keys", "--add", name).status for name in ("tracker", "../up")] == [2, 2]
    assert {path: path.read_text() for path in secrets} == secrets
    (tmp_path / "keys/daemon.key_secret").chmod(0o644)
    assert "chmod 600" in cli("run", rig_file(network={"keys": "keys"})).stderr


def handshake(kind, endpoint, keys):
    """How the daemon answers, so that a refusal is told apart from a slow machine."""
    with zmq.Context() as context, context.socket(kind) as socket:
        socket.linger = 0
        if keys:
            socket.curve_serverkey, _ = load_certificate(f"{keys}/daemon.key")
            socket.curve_publickey, socket.curve_secretkey = load_certificate(f"{keys}/client.key_secret")
        outcomes = sum(event for event in zmq.Event if "HANDSHAKE" in event.name)
        with socket.get_monitor_socket(outcomes) as monitor:
            monitor.rcvtimeo = 30_000
            socket.connect(endpoint)
            outcome = recv_monitor_message(monitor)["event"]
            socket.disable_monitor()
            return outcome


def test_a_stranger_can_neither_publish_listen_nor_command(tmp_path, rig_file, start_daemon):
    make_keys(tmp_path / "keys")
    add_client(tmp_path / "keys", "tracker")
    daemon = start_daemon(rig_file(network={"keys": "keys"}, tracking={"user_timeout_s": 600}))
    make_keys(tmp_path / "other")
    shutil.copy(tmp_path / "keys/daemon.key", tmp_path / "other")
    for keys in (str(tmp_path / "other"), None):
        stranger = daemon.rig.replace(network={"keys": keys})
        network = daemon.rig.network
        with Client(stranger) as client:
            with pytest.raises(TimeoutError):
                client.send_positions({"stranger": (1, 2)}, timeout_s=0.3)
            with pytest.raises(TimeoutError):
                client.state(timeout_s=0.3)
            with pytest.raises(TimeoutError):
                client.command("stop", timeout_s=0.3)
        for kind, endpoint in ((zmq.PUB, network.updates), (zmq.SUB, network.state), (zmq.REQ, network.commands)):
            assert handshake(kind, endpoint, stranger.network.keys) != zmq.Event.HANDSHAKE_SUCCEEDED
            assert handshake(kind, endpoint, network.keys) == zmq.Event.HANDSHAKE_SUCCEEDED
    with Client(daemon.rig.replace(network={"keys": str(tmp_path / "keys/tracker")})) as friend:
        seq = friend.send_positions({"a": (1, 2)})
        assert friend.wait_for(lambda state: state["seq"] == seq)["status"] != "stopped"
        assert friend.command("stop")["counters"]["updates"] == 1
    assert daemon.end() == 0
