import pytest

from pinchloop import InputError, Rig
from pinchloop.controller.config.overrides import overridden

RIG = Rig(boards=[{"port": "loop://"}], control={"deadline_ms": 7})


@pytest.mark.parametrize(
    ("settings", "sections"),
    [
        (["control.beam_width=16", "control.policy = cas"], {"control": {"beam_width": 16, "policy": "cas"}}),
        (["control.busy_wait=False", "control.deadline_ms=.5"], {"control": {"busy_wait": False, "deadline_ms": 0.5}}),
        (["tracking.up=-y", "tracking.offset_m=[1, 2, 0]"], {"tracking": {"up": "-y", "offset_m": [1, 2, 0]}}),
        (
            ["control.policy=mine", "control.policies.mine=a.py:b"],
            {"control": {"policy": "mine", "policies": {"mine": "a.py:b"}}},
        ),
        (["boards.0.port=socket://127.0.0.1:1?a=b"], {"boards": [{"port": "socket://127.0.0.1:1?a=b"}]}),
        (['boards.0.port="5"'], {"boards": [{"port": "5"}]}),
    ],
)
def test_settings_change_their_keys_and_no_others(settings, sections):
    assert overridden(RIG, settings).model_dump() == RIG.replace(**sections).model_dump()
    assert RIG.boards[0].port == "loop://"


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ("control.beam_width", "TABLE.KEY=VALUE"),
        ("beam_width=4", "It belongs under [control]"),
        ("control.beamwidth=4", 'Did you mean "beam_width"?'),
        ("control.beam_width=wide", "integer"),
        ("control.deadline_ms=nan", "finite"),
        ("control.deadline_ms.x=1", "has no control.deadline_ms.x"),
        ("boards.1.port=x", "has no boards.1"),
    ],
)
def test_a_bad_setting_is_named(setting, words):
    with pytest.raises(InputError, match=r"^--set") as refusal:
        overridden(RIG, [setting])
    assert words in str(refusal.value)
