import re

import pytest

from pinchloop import InputError, Rig
from tests.support import command

TEXT = "# Größe\n[waveguides]\nlength_m = 14\n"


def load(tmp_path, data):
    path = tmp_path / "rig.toml"
    path.write_bytes(data if isinstance(data, bytes) else data.encode())
    return Rig.load(path)


def test_init_writes_the_defaults_names_every_key_and_overwrites_only_when_asked(tmp_path, monkeypatch):
    path = tmp_path / "rig.toml"
    monkeypatch.chdir(tmp_path)
    assert command("init").status == 0
    assert Rig.load(path).model_dump() == Rig().model_dump()
    keys = {key for table in Rig.model_json_schema()["$defs"].values() for key in table.get("properties", ())}
    assert keys <= set(re.findall(r"^(?:# )?(\w+) = ", path.read_text(), re.MULTILINE))
    path.write_text("# mine")
    assert (command("init", path).status, path.read_text()) == (2, "# mine")
    assert command("init", path, "--force").status == 0


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_a_file_reads_the_same_however_it_was_saved(tmp_path, encoding, newline):
    assert load(tmp_path, TEXT.replace("\n", newline).encode(encoding)).waveguides.length_m == 14


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("[waveguides]\nlenght_m = 3", '[waveguides] has no key "lenght_m". Did you mean "length_m"?'),
        ("[radios]", 'Did you mean "radio"?'),
        ("policy = 'cas'", "It belongs under [control]."),
        ("[control]\npolicy = 'best'", "'adaptive'"),
        ("[control]\npolicy = 'mine.py'", "file.py:name"),
        ("[control.policies]\nmine = 'cas'", "file.py:name"),
        ("[control.policies]\ncas = 'a.py:b'", "no built-in policy's name"),
        ("[tracking]\nunit = 'millimetres'", "'mm'"),
        ("[tracking]\noffset_m = [1, 2]", "at least 3"),
        ("[waveguides]\ncount = 65", "64"),
        ("[waveguides]\nslots = 4097", "4096"),
        ("[waveguides]\nheight_m = nan", "finite"),
        ("[waveguides]\nslot_x_m = [2, 1]", "does not ascend"),
        ("[waveguides]\ndisabled_slots = [31]", "0 to 30"),
        ("[[boards]]\nport = 'a'\nwaveguides = [0, 1]", "waveguide 2 0 times"),
        ("[[boards]]\ndriver = 'grbl'\nport = 'a'", 'kind = "sliding"'),
        ("version = 2", "Upgrade pinchloop"),
        ("[radio]\nnoise_dbm =\u00a0-90", "no-break spaces"),
        ("[waveguides]\nheight_m = 0", "0.001"),
        ("[radio", "not valid TOML"),
    ],
)
def test_a_mistake_is_named_with_its_file(tmp_path, text, words):
    with pytest.raises(InputError, match=r"rig\.toml") as refusal:
        load(tmp_path, text)
    assert words in str(refusal.value)


def test_a_surveyed_rig_may_have_waveguides_of_different_lengths():
    survey = {"y_m": [0, 2], "slot_x_m": [[1, 2, 4], [0, 3]], "disabled_slots": [[0], []], "feed_x_m": [0, 5]}
    geometry = Rig(waveguides=survey).geometry
    assert geometry.enabled.tolist() == [[False, True, True], [True, True, False]]
    assert geometry.parked_slots() == [1, 1]


def test_a_single_waveguide_lies_at_y_0():
    assert Rig(waveguides={"count": 1}).geometry.y_m.tolist() == [0]


def test_own_policies_lie_beside_the_rig_file_and_a_command_only_chooses_among_them(tmp_path):
    text = "[control]\npolicy = 'first.py:choose'\npolicies = { mine = 'lab/mine.py:Best', theirs = 'lab.pkg:pick' }"
    control = load(tmp_path, text).control
    assert control.resolve(control.policy) == control.resolve("choose") == f"{tmp_path}/first.py:choose"
    assert [*map(control.resolve, ("mine", "theirs", "cas"))] == [f"{tmp_path}/lab/mine.py:Best", "lab.pkg:pick", "cas"]
    for name in ("other.py:choose", "os:getcwd", "lab.pkg:pick", "Best"):
        with pytest.raises(InputError, match="parked, mine, theirs, choose"):
            control.resolve(name)
