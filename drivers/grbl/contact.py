"""Getting to know the board on a port, and what to say for as long as that fails."""

import math

from pinchloop.drivers.grbl.session import ANSWER_S, Answer
from pinchloop.drivers.grbl.stage import Rails, Stage
from pinchloop.drivers.grbl.survey import Survey
from pinchloop.drivers.interface.board import BoardSpec
from pinchloop.drivers.interface.silence import StrayBytes, quote

BOOT_S = 3.0
_SURVEY_S = 8.0


class Contact:
    def __init__(self, spec: BoardSpec) -> None:
        self._spec, self._axes = spec, Rails(spec).axes
        self._label: str | None = None
        """That of the first board to be accepted. Without a board_id, nothing else tells a swap."""
        self.heard_s = 0.0
        self.stray = StrayBytes()
        self.lose(None)

    def lose(self, reason: str | None) -> None:
        self.absence: str | None = reason
        """Why there is no board to give orders to."""
        self.unanswered = False
        self.survey: Survey | None = Survey(self._axes)
        self._met_s = math.inf

    def is_silent(self, now_s: float) -> bool:
        return now_s > self.heard_s + ANSWER_S

    def note_silence(self, was_speaking: bool, now_s: float) -> None:
        if was_speaking:
            self.stray.clear()
        if was_speaking or self.unanswered or now_s >= self.heard_s + BOOT_S:
            self.lose(self._no_answer(self.stray.sample(now_s)))
            self.unanswered = True
        else:  # it may be booting
            self.survey_again()

    def hear(self, now_s: float) -> None:
        """The board has said something that only Grbl would."""
        self.heard_s, self.unanswered = now_s, False
        self.stray.clear()
        self._met_s = min(self._met_s, now_s) if self.survey else math.inf

    def is_overdue(self, now_s: float) -> bool:
        return self.survey is not None and now_s > self._met_s + _SURVEY_S

    def survey_again(self) -> None:
        self.survey = Survey(self._axes)

    def hear_answer(self, answer: Answer) -> Stage | None:
        """The stage, once the survey is complete and has found the right board."""
        if self.survey is None or (profile := self.survey.hear(answer)) is None:
            return None
        self.survey, self.absence = None, self._impostor(profile.label, profile.firmware)
        if self.absence:
            return None
        self._label = profile.label
        return Stage(self._spec, profile)

    def problem(self, now_s: float) -> str | None:
        if self.is_overdue(now_s):
            return (
                f"{self._spec.name} answers, but does not list its settings (`$I` and `$$`) the same way twice. "
                "Check the cable, and that the board does not keep restarting."
            )
        return self.absence

    def _impostor(self, label: str, firmware: str) -> str | None:
        spec = self._spec
        if spec.board_id is not None and label != str(spec.board_id):
            command = "$Firmware/Build" if firmware == "FluidNC" else "$I"
            return (
                f"{spec.name} should have board_id {spec.board_id}, but the board on {spec.port} is labelled "
                f'"{label}". Check the ports, or label it with {command}={spec.board_id}.'
            )
        if self._label not in (None, label):
            return (
                f'{spec.name} on {spec.port} was labelled "{self._label}", and is now labelled "{label}". '
                "Swap the cables back. If the board was replaced, restart the daemon."
            )
        return None

    def _no_answer(self, stray: bytes) -> str:
        spec = self._spec
        silent = f"{spec.name} does not answer as Grbl 1.1 on {spec.port or 'its port'}"
        if stray:
            return f"{silent}, but sends {quote(stray)}. Check the baud rate ({spec.baud}) and its firmware."
        return f"{silent}. Check its power, the cable and the baud rate ({spec.baud})."
