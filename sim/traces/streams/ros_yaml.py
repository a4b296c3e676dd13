"""What `ros2 topic echo` and ROS 1's `rostopic echo` print."""

import re
from collections.abc import Sequence
from contextlib import suppress
from types import SimpleNamespace
from typing import Any

from pinchloop.controller.inputs.errors import InputError
from pinchloop.sim.traces.reading.fixes import Fix
from pinchloop.sim.traces.ros.poses import poses_in
from pinchloop.sim.traces.streams.parser import Parser
from pinchloop.sim.traces.values.cells import number_in

_FIELD = re.compile(r"( *)(- +)?(?:(\w+):(?: +|$))?(.*)")
_SIGN = re.compile(r" *(?:- )?(?:n(?:ano)?secs?: +\d+|(?:position|translation|point):|y: +-?\d\S*)\s*$")
_NUMBERS = {"x", "y", "z", "w", "sec", "secs", "nanosec", "nsecs"}
_MAX_LINES = 100_000


class RosYaml(Parser):
    """Messages as blocks of YAML, each ended by ---. A general parser of YAML takes milliseconds for one."""

    format = "ros-echo"
    noun = "the YAML of a ROS topic"

    def __init__(self, time_unit: str | None = None) -> None:
        super().__init__(time_unit)
        self._lines: list[str] = []

    @staticmethod
    def recognises(line: str) -> bool:
        return bool(_SIGN.match(line))

    def feed(self, line: str) -> Sequence[Fix]:
        line = line.rstrip()
        if line != "---":
            if len(self._lines) < _MAX_LINES:
                self._lines.append(line.expandtabs().partition(" #")[0].rstrip())
            return ()
        lines, self._lines = self._lines, []
        if next((line for line in lines if re.match(r" *\w+:(?: |$)", line)), " ").startswith(" "):
            return ()  # its beginning was missed
        try:
            return self.frames.fixes(poses_in(_message(lines)))
        except (AttributeError, TypeError, ValueError, OverflowError) as error:
            why = str(error) if isinstance(error, InputError) else "it lacks a field."
            raise InputError(f"a message ends that is broken: {why}") from None

    def end(self) -> Sequence[Fix]:
        """A last message with no --- counts if it goes on past its position, which is then whole."""
        if any(re.match(r" *(?:orientation|rotation|twist):", line) for line in self._lines):
            with suppress(InputError):
                return self.feed("---")
        return ()


def _message(lines: list[str]) -> SimpleNamespace:
    root = SimpleNamespace()
    # The objects that are open, each with the indent of its key, and the field that was last begun.
    stack: list[tuple[int, Any, str]] = [(-1, root, "")]
    for line in lines:
        blanks, dash, key, text = _FIELD.fullmatch(line).groups()  # type: ignore[union-attr]
        indent = len(blanks)
        if dash or text == "-":
            while stack[-1][0] > indent:
                stack.pop()
            if len(stack) < 2 or not stack[-1][2]:
                continue
            owner, field = stack[-2][1], stack[-1][2]
            if not isinstance(items := getattr(owner, field), list):
                setattr(owner, field, items := [])
            if not key and text not in ("", "-"):
                items.append(text.strip("'\""))
                continue
            items.append(SimpleNamespace())
            stack.append((indent + 1, items[-1], ""))
            indent += 2
        if not key:
            continue  # a warning among the messages
        while stack[-1][0] >= indent:
            stack.pop()
        setattr(stack[-1][1], key, _value(key, text))
        if not text:
            stack.append((indent, getattr(stack[-1][1], key), key))
    return root


def _value(key: str, text: str) -> Any:
    if not text:
        return SimpleNamespace()
    if key in _NUMBERS:
        return number_in(text.replace(".nan", "nan").replace(".inf", "inf"))
    return [] if text == "[]" else text.strip("'\"")
