"""A peer that loses power closes nothing. A relay on loopback plays its part."""

import select
import socket
import threading
from contextlib import ExitStack, suppress

import pytest
import zmq

from pinchloop import Client, Rig
from pinchloop.controller.daemon.sockets import Sockets, receive
from pinchloop.controller.net import endpoints
from tests.support import wait_for


class Relay(threading.Thread):
    """After `cut`, the connections that it has stay open and carry nothing. New ones work."""

    def __init__(self, port):
        super().__init__()
        self._port, self._server, self._peers, self._leaving = port, socket.create_server(("127.0.0.1", 0)), {}, False
        self.endpoint = f"tcp://127.0.0.1:{self._server.getsockname()[1]}"

    def cut(self):
        self._peers = {}

    def close(self):
        self._leaving = True
        self.join()

    def run(self):
        with self._server, ExitStack() as stack:
            while not self._leaving:
                peers = self._peers
                for ready in select.select([self._server, *peers], [], [], 0.01)[0]:
                    if ready is self._server:
                        near = stack.enter_context(ready.accept()[0])
                        far = stack.enter_context(socket.create_connection(("127.0.0.1", self._port)))
                        self._peers |= {near: far, far: near}
                    elif peers is self._peers:
                        data = b""
                        with suppress(OSError):
                            peers[ready].sendall(data := ready.recv(2**16))
                        if not data:
                            del peers[ready]


@pytest.fixture
def peer(monkeypatch):
    """peer(kind) gives a bound socket, and the relay that leads to it."""
    monkeypatch.setattr(endpoints, "PATIENCE_MS", 300)
    with zmq.Context() as context, ExitStack() as stack:

        def bind(kind):
            bound = stack.enter_context(context.socket(kind))
            bound.linger = 0
            relay = Relay(bound.bind_to_random_port("tcp://127.0.0.1"))
            relay.start()
            stack.callback(relay.close)
            return bound, relay

        yield bind


def dialling(endpoint):
    anywhere = dict.fromkeys(("updates", "state", "commands"), "tcp://127.0.0.1:*")
    return Sockets(Rig(network=anywhere | {"updates_connect": [endpoint]}).network)


def test_the_daemon_dials_a_source_again(peer):
    source, relay = peer(zmq.PUB)
    with dialling(relay.endpoint) as sockets:

        def is_heard(word):
            source.send(word)
            sockets.tend()
            return [word] in iter(lambda: receive(sockets.updates[1]), None)

        wait_for(lambda: is_heard(b"before"))
        relay.cut()
        wait_for(lambda: is_heard(b"after"))


def test_a_client_hears_state_again(peer):
    daemon, relay = peer(zmq.PUB)
    with Client(Rig(network={"state": relay.endpoint})) as client:

        def is_heard(seq):
            daemon.send_multipart([b"state", b'{"seq": %d}' % seq])
            with suppress(TimeoutError):
                return client.state(0.01)["seq"] == seq

        wait_for(lambda: is_heard(1))
        relay.cut()
        wait_for(lambda: is_heard(2))


def test_a_clients_updates_arrive_again(peer):
    daemon, relay = peer(zmq.SUB)
    daemon.subscribe(b"")
    with Client(Rig(network={"updates": relay.endpoint})) as client:

        def is_heard(word):
            with suppress(TimeoutError):
                client.send_frames([word], timeout_s=0.01)
            return [word] in iter(lambda: receive(daemon), None)

        wait_for(lambda: is_heard(b"before"))
        relay.cut()
        wait_for(lambda: is_heard(b"after"))


def test_no_socket_whose_queue_can_fill_has_heartbeats(peer):
    """libzmq would abort the process."""
    _, relay = peer(zmq.PUB)
    with dialling(relay.endpoint) as sockets, Client(Rig(network={"state": relay.endpoint})) as client:
        assert [each.heartbeat_ivl for each in (*sockets.updates, client._subscription())] == [0, 0, 0]
