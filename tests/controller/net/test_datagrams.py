import json
import select
import socket
from contextlib import closing

import numpy as np
import pytest

from pinchloop import InputError, Rig
from pinchloop.controller.messages.incoming import parse_update
from pinchloop.controller.net.datagrams import Datagrams
from pinchloop.controller.net.endpoints import check_exposure


@pytest.fixture
def way_in():
    with closing(Datagrams("udp://:0")) as udp, socket.socket(type=socket.SOCK_DGRAM) as sender:
        sender.connect(("127.0.0.1", int(str(udp).removeprefix("udp://127.0.0.1:"))))
        sender.settimeout(30)

        def send(data):
            sender.send(data)
            select.select([udp], [], [], 30)
            return udp.receive()

        yield udp, sender, send


def test_a_datagram_is_an_update_with_its_binary_gains_after_a_zero_byte(way_in):
    _, _, send = way_in
    header = json.dumps({"type": "csi", "users": "command", "slots": [0, 1], "dtype": "complex64"}).encode()
    frames = send(header + b"\0" + np.array([0, 2j], "<c8").tobytes())
    assert parse_update(frames, (2, 3)).gain.tolist() == [[0], [2j]]
    assert send(b'{"type": "result"}' + bytes(100)) == [b'{"type": "result"}']
    assert send(b"") == [b""]


def test_status_is_answered_and_a_stop_is_told_that_nothing_was_done(way_in):
    udp, sender, send = way_in
    udp.state = b'{"status": "idle"}'
    assert send(b'{"command": "status"}') is None
    assert json.loads(sender.recv(2**16)) == {"ok": True, "state": {"status": "idle"}}
    assert send(b'{"command": "stop"}') is None
    assert json.loads(sender.recv(2**16))["error"].startswith("Nothing was done")


def test_a_port_in_use_is_named(way_in):
    with pytest.raises(InputError, match="change \\[network\\] updates_udp"):
        Datagrams(str(way_in[0]))


@pytest.mark.parametrize(
    "network",
    [
        {"updates_udp": "udp://0.0.0.0:7000"},
        {"updates_udp": "udp://*:7000"},
        {"updates_udp": "udp://[::]:7000", "keys": "keys"},
        {"updates_udp": "udp://127.0.0.1:7000", "keys": "keys"},
    ],
)
def test_udp_needs_an_opt_out_beyond_loopback_or_beside_keys(network):
    with pytest.raises(InputError, match="UDP has no keys"):
        check_exposure(Rig(network=network).network)
    check_exposure(Rig(network=network | {"allow_insecure": True}).network)


@pytest.mark.parametrize("endpoint", ["5558", "tcp://127.0.0.1:5558", "udp://127.0.0.1:70000"])
def test_a_malformed_endpoint_is_refused(endpoint):
    with pytest.raises(InputError, match=r"udp://127\.0\.0\.1:PORT"):
        check_exposure(Rig(network={"updates_udp": endpoint}).network)
