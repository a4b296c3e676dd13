"""Loads a lab's policy, calls it and checks what it returns. Replay and the daemon's policy process share all of it."""

import inspect
import reprlib
import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout, suppress
from functools import partial
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

from pinchloop.controller.inputs.errors import InputError, printable
from pinchloop.controller.kernels.arrays import BoolArray
from pinchloop.controller.own.view import View

OwnPolicy = Callable[[View], Any] | type
"""A function, or a class that is made once, with no arguments, and then called."""


class Answer(NamedTuple):
    slots: list[int | None] | None
    problem: str | None = None


class Place(NamedTuple):
    file: str
    line: int | None = None

    def __str__(self) -> str:
        return printable(self.file if self.line is None else f"{self.file}:{self.line}", 300)


class Caller:
    """Whatever goes wrong in the policy, its methods raise `InputError`, with the file and the line."""

    def __init__(self, policy: str | OwnPolicy) -> None:
        """policy: file.py:name, package.module:name or the thing itself. A file is read afresh, by `load`."""
        self._policy = policy
        self._choose: Callable[[View], Any] | None = None
        self.place = Place(policy.rpartition(":")[0]) if isinstance(policy, str) else _place_of(policy)
        """Where the policy is defined, as far as that is known."""

    def load(self) -> Callable[[View], Any]:
        if self._choose is None:
            found = self._find(self._policy) if isinstance(self._policy, str) else self._policy
            self.place = _place_of(found, self.place)
            with self._blaming():
                made = found() if isinstance(found, type) else found
            if not callable(made):
                raise InputError(
                    f"The policy at {self.place} cannot be called. Give a function of the view, "
                    "or a class with __call__(self, view)."
                )
            self._choose, self.place = made, _place_of(made, self.place)
        return self._choose

    def answer(self, view: View) -> Answer:
        choose, allowed = self.load(), view.allowed.copy()
        with self._blaming():
            returned = choose(view)
            slots = _as_slots(returned, *allowed.shape)
        if returned is None:
            return Answer(None)
        if slots is None:
            raise InputError(
                f"The policy at {self.place} returned {printable(reprlib.repr(returned))}. Return {len(allowed)} "
                f"slots, each None or a whole number from 0 to {allowed.shape[1] - 1}, or None to change nothing."
            )
        return self._allowed(slots, allowed)

    def _allowed(self, slots: list[int | None], allowed: BoolArray) -> Answer:
        """A pinch that is sent where none may go is left. That is no fault of the policy if the pinch has no choice."""
        problem = None
        for m, slot in enumerate(slots):
            if slot is not None and not allowed[m, slot]:
                slots[m] = None
                if allowed[m].sum() > 1:
                    problem = (
                        f"The policy at {self.place} chose slot {slot} of waveguide {m}, which is disabled or has "
                        "failed, so that pinch was left. Choose where view.allowed is true."
                    )
        return Answer(slots, problem)

    def _find(self, source: str) -> Any:
        home, _, name = source.rpartition(":")
        if home.endswith(".py") and not Path(home).is_file():
            raise InputError(f"There is no policy file {self.place}. Check its path.")
        with self._blaming():
            module = _run_file(Path(home)) if home.endswith(".py") else import_module(home)
        if not hasattr(module, name):
            raise InputError(f'{self.place} has no "{name}". Name a function or a class that it defines.')
        return getattr(module, name)

    @contextmanager
    def _blaming(self) -> Iterator[None]:
        try:
            with redirect_stdout(sys.stderr):  # stdout may be for JSON alone
                yield
        except (Exception, SystemExit) as error:
            frames = [Place(frame.f_code.co_filename, line) for frame, line in traceback.walk_tb(error.__traceback__)]
            if isinstance(error, SyntaxError) and error.filename:
                frames.append(Place(error.filename, error.lineno))
            ours = [frame for frame in frames if frame.file == self.place.file]
            what = printable(traceback.format_exception_only(error)[-1].strip().rstrip("."), 200)
            cure = "Install it, or set PYTHONPATH" if isinstance(error, ModuleNotFoundError) else "Mend it there"
            raise InputError(f"The policy at {ours[-1] if ours else self.place} raised {what}. {cure}.") from error


def _run_file(path: Path) -> ModuleType:
    """As a script would be, it may import its neighbours. They come last, so that none shadows a library."""
    module = ModuleType(f"pinchloop_policy_{path.stem}")
    module.__file__, sys.modules[module.__name__] = str(path), module
    if (folder := str(path.absolute().parent)) not in sys.path:
        sys.path.append(folder)
    exec(compile(path.read_bytes(), str(path), "exec"), vars(module))
    return module


def _place_of(policy: Any, otherwise: Place | None = None) -> Place:
    while isinstance(policy, partial):
        policy = policy.func
    for function in (policy, (policy if isinstance(policy, type) else type(policy)).__call__):
        with suppress(AttributeError):
            code = inspect.unwrap(function).__code__
            return Place(code.co_filename, code.co_firstlineno)
    return otherwise or Place(type(policy).__name__)


def _as_slots(returned: Any, count: int, length: int) -> list[int | None] | None:
    """None unless it is `count` slots. Arrays and their scalars will do, and so will 3.0."""
    items = _plain(returned)
    if not isinstance(items, list | tuple | range) or len(items) != count:
        return None
    slots = list(map(_plain, items))
    if all(slot is None or (type(slot) in (int, float) and 0 <= slot < length and slot % 1 == 0) for slot in slots):
        return [None if slot is None else int(slot) for slot in slots]
    return None


def _plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else value
