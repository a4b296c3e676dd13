import json
import tomllib

import numpy as np
import pytest
import zmq
from jsonschema import Draft202012Validator

from pinchloop import Rig
from pinchloop.controller.inputs.errors import InputError
from pinchloop.controller.messages.incoming import Csi, parse_command, parse_update
from pinchloop.controller.messages.schemas import MODELS, schema
from pinchloop.controller.recording.layout import csi_event
from tests.support import ROOT, command

COPIES = ROOT / "docs" / "schemas"
USER = {"id": "a", "x": 3.1, "y": -2}
READERS = {
    "positions": lambda message: parse_update([json.dumps(message).encode()], (2, 3)),
    "csi": lambda message: parse_update([json.dumps(message).encode()], (2, 3)),
    "command": lambda message: parse_command([json.dumps(message).encode()]),
    "rig": lambda sections: Rig(**sections),
}


def validator(name):
    return Draft202012Validator(schema(name))


def test_the_copies_in_the_docs_are_current():
    assert {path.stem for path in COPIES.iterdir()} == set(MODELS)
    for name in MODELS:
        Draft202012Validator.check_schema(schema(name))
        cure = f"run: pinchloop schema {name} > docs/schemas/{name}.json"
        assert json.loads((COPIES / f"{name}.json").read_text()) == schema(name), cure


def test_the_command_prints_a_schema_or_the_names():
    assert json.loads(command("schema", "state").stdout) == schema("state")
    refusal, usage = command("schema", "stat"), command("schema", "--help")
    assert refusal.status == 2
    assert all(name in refusal.stderr and name in usage.stdout for name in MODELS)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("positions", {"type": "positions", "users": [USER], "from_a_later_release": 1}),
        ("positions", {"type": "positions", "seq": 7, "t": 1.5, "gone": [4], "users": [USER | {"z": 0, "sigma_m": 1}]}),
        ("csi", csi_event(Csi(["a"], np.ones((2, 1), complex), [0, None]))),
        ("csi", csi_event(Csi([1, 2], np.ones((2, 3, 2), complex)))),
        ("command", {"command": "move", "slots": [1, None]}),
        ("rig", {"waveguides": {"y_m": [0, 1], "slot_x_m": [[0, 1], [2]]}, "boards": [{"port": "loop://"}]}),
        ("rig", tomllib.loads((ROOT / "pinchloop" / "rig.toml").read_text(encoding="utf-8"))),
    ],
)
def test_what_the_daemon_takes_is_valid(name, message):
    READERS[name](message)
    validator(name).validate(message)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("positions", {"type": "positions", "users": [{"id": "a", "x": 1}]}),
        ("positions", {"type": "positions", "users": [USER | {"x": 1e9}]}),
        ("positions", {"type": "positions", "users": [USER | {"id": ""}]}),
        ("csi", {"type": "csi", "users": ["a"], "re": ["1"], "im": [1]}),
        ("command", {"command": "halt"}),
        ("rig", {"waveguides": {"lenght_m": 30}}),
        ("rig", {"waveguides": {"count": 65}}),
        ("rig", {"waveguides": {"height_m": 0}}),
    ],
)
def test_schema_and_daemon_refuse_alike(name, message):
    assert not validator(name).is_valid(message)
    with pytest.raises(InputError):
        READERS[name](message)


def test_a_running_daemons_states_and_replies_are_valid(rig_file, start_daemon):
    daemon = start_daemon(rig_file(tracking={"user_timeout_s": 1000}))
    idle = daemon.client.state(30)
    daemon.client.send_positions({"a": (3, 1), 7: (20, -2)})
    daemon.client.send_csi(["unplaced"], np.full((4, 31, 1), 1e-4))
    busy = daemon.client.wait_for(lambda state: len(state["users"]) == 3 and state["combiner"])
    for state in (idle, busy):
        validator("state").validate(state)
        assert state.keys() == schema("state")["properties"].keys()
    with zmq.Context() as context, context.socket(zmq.REQ) as socket:
        socket.connect(daemon.rig.network.commands)
        for name, ok in (("stop", True), ("home", False)):
            socket.send_json({"command": name})
            reply = socket.recv_json()
            validator("reply").validate(reply)
            assert reply["ok"] is ok
