import json
import threading
import time

import zmq

from pinchloop import Rig
from pinchloop.commands.listen import report_sources


def listened(rig):
    said = []
    return report_sources(rig, 0.5, lambda *finding: said.append(" ".join(finding)), lambda _: None), "\n".join(said)


def test_it_says_what_each_source_sends_and_what_is_wrong_with_it(rig_file, start_daemon):
    daemon, leaving = start_daemon(rig_file()), threading.Event()
    assert listened(daemon.rig) == (
        1,
        f"fault Nothing came. Start the tracker or the receiver, and have it send to {daemon.rig.network.updates}.",
    )

    def send():
        users = [{"id": 1, "x": 4000, "y": 900}, {"id": 2, "x": None, "y": None}]
        with zmq.Context() as context, context.socket(zmq.PUB) as socket:
            socket.linger = 0
            socket.connect(daemon.rig.network.updates)
            while not leaving.wait(0.02):
                socket.send_json({"type": "positions", "source": "uwb", "t": time.time() - 0.5, "users": users})
                socket.send(json.dumps({"type": "csi", "users": 1, "slots": [1, 1, 1, 31]}).encode())

    (sender := threading.Thread(target=send)).start()
    try:
        daemon.client.wait_for(lambda state: len(state["problems"]) == 2)
        status, said = listened(daemon.rig)
    finally:
        leaving.set()
        sender.join()
    assert status == 1
    for words in (
        'ok Positions from "uwb"',
        "1 user, ",
        "ms late",
        "fixes were lost",
        "t is far",
        "count from 0",
        '"mm"',
    ):
        assert words in said
    daemon.client.wait_for(lambda state: not state["problems"])


def test_it_says_when_no_daemon_runs(rig_file):
    status, said = listened(Rig.load(rig_file()))
    assert (status, said[:24]) == (1, "fault No daemon answered")
