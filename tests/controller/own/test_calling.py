"""Loading a lab's policy, and what is made of its answers."""

import sys
from functools import partial

import numpy as np
import pytest

from pinchloop import InputError, Rig
from pinchloop.controller.own.calling import Caller
from pinchloop.controller.own.view import View


def view(allowed=None):
    return View(
        t_s=0.0,
        rig=Rig(),
        users=["a"],
        positions=np.zeros((1, 3)),
        table=np.ones((2, 5, 1), complex),
        allowed=np.ones((2, 5), bool) if allowed is None else np.array(allowed, bool),
        actual=[0, 0],
        target=[0, 0],
    )


@pytest.fixture(autouse=True)
def _path_is_put_back(monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))


@pytest.mark.parametrize(
    ("returned", "slots"),
    [
        (None, None),
        ((4, None), [4, None]),
        (np.array([1, 2], np.uint8), [1, 2]),
        ([np.int64(1), np.round(2.2)], [1, 2]),
        (range(2), [0, 1]),
    ],
)
def test_slots_may_come_in_any_usual_form(returned, slots):
    answer = Caller(lambda view: returned).answer(view())
    assert answer == (slots, None)
    assert {type(slot) for slot in answer.slots or ()} <= {int, type(None)}


@pytest.mark.parametrize(
    "returned",
    [3, "12", b"\1\2", [1], [1, 2, 3], [0, 5], [-1, 0], [0.5, 1], [np.nan, 1], [True, 1], [[1], [2]], {0: 1, 1: 1}],
)
def test_nonsense_is_refused_with_the_policys_line(returned):
    def choose(_, view):
        return returned

    with pytest.raises(InputError, match=rf"test_calling.py:{choose.__code__.co_firstlineno} returned .* 0 to 4"):
        Caller(partial(choose, 0)).answer(view())


def test_a_pinch_sent_where_none_may_go_is_left_whatever_the_policy_does_to_its_view():
    def choose(view):
        view.allowed[:] = True
        return [0, 0]

    answer = Caller(choose).answer(view([[1, 1, 1, 1, 1], [0, 1, 1, 1, 1]]))
    assert (answer.slots, "slot 0 of waveguide 1" in answer.problem) == ([0, None], True)
    assert Caller(choose).answer(view([[1, 1, 1, 1, 1], [0, 0, 1, 0, 0]])) == ([0, None], None)  # it is stuck


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (None, "There is no policy file .*mine.py"),
        ("x = 1", 'has no "choose"'),
        ("choose = 3", "cannot be called"),
        ("class choose: pass", "__call__"),
        ("\ndef choose(view:\n", "mine.py:2 raised SyntaxError"),
        ("\n\nimport no_such_module", "mine.py:3 raised ModuleNotFoundError.*Install"),
        ("import json\ndef choose(view):\n    return json.loads('')", "mine.py:3 raised .*JSONDecodeError"),
        ("def choose():\n    pass", "mine.py:1 raised TypeError"),
        ("def choose(view):\n    raise SystemExit(0)", "mine.py:2 raised SystemExit"),
        ("def choose(view):\n    raise ValueError('\\033[2J')", r"ValueError: \\x1b"),
    ],
)
def test_a_fault_names_its_file_and_line(tmp_path, text, words):
    if text is not None:
        (tmp_path / "mine.py").write_text(text)
    with pytest.raises(InputError, match=words):
        Caller(f"{tmp_path}/mine.py:choose").answer(view())


def test_a_class_is_made_once_and_a_file_is_read_afresh_and_finds_its_neighbours(tmp_path, capsys):
    (tmp_path / "neighbour_of_mine.py").write_text("STEP = 1")
    (tmp_path / "mine.py").write_text("""
from dataclasses import dataclass
from neighbour_of_mine import STEP
made = []

@dataclass
class Counter:
    calls: "int" = 0

    def __post_init__(self):
        made.append(self)

    def __call__(self, view):
        print("called")
        self.calls += STEP
        return [self.calls, len(made)]
""")
    for _ in range(2):
        caller = Caller(f"{tmp_path}/mine.py:Counter")
        assert [caller.answer(view()).slots for _ in range(2)] == [[1, 1], [2, 1]]
    assert capsys.readouterr() == ("", "called\n" * 4)
