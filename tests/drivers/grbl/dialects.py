"""The ways in which grblHAL and FluidNC differ from Grbl 1.1, laid over the emulated Grbl."""

import re

from pinchloop.sim.boards.grbl import EmulatedGrbl
from pinchloop.sim.boards.grbl.gcode import Refusal


class GrblHal(EmulatedGrbl):
    """Repeats an error until an empty line, may never report its work offset, and locks only if `$22` says so."""

    banner = "GrblHAL 1.1f ['$' or '$HELP' for help]"
    error = None

    def reboot(self, now_s):
        homing = self.settings[22]
        self.settings[22] = int(homing) & 4
        super().reboot(now_s)
        self.settings[22] = homing

    def _execute(self, line):
        if line and self.error:
            raise self.error
        self.error = None
        try:
            super()._execute(line)
        except Refusal as refusal:
            self.error = refusal
            raise
        if line == "$I":
            self._say(f"[AXS:{len(self.axes)}:{self.axes}]", "[FIRMWARE:grblHAL]")

    def _report(self):
        return re.sub(r"\|WCO:[^|>]*", "", super()._report())


class FluidNc(EmulatedGrbl):
    """Has a banner of its owner's choosing, chatters, and answers `?` while it homes."""

    banner = "Rails of room 2"

    def _command(self, name):
        if name == "I":
            self._say("[VER:3.9 FluidNC v3.9.9:]", "[OPT:PHS]", "[MSG: Machine: rails]")
        else:
            super()._command(name)

    def _obey(self, byte):
        if byte == ord("?") and self.state == "Home":
            self._say("[MSG:DBG: Homing]", self._report())
        else:
            super()._obey(byte)


DIALECTS = [EmulatedGrbl, GrblHal, FluidNc]
