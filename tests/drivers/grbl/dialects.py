"""The ways in which grblHAL and FluidNC differ from Grbl 1.1, laid over the emulated Grbl."""

import re

from pinchloop.sim.boards.grbl import EmulatedGrbl
from pinchloop.sim.boards.grbl.gcode import Refusal


class GrblHal(EmulatedGrbl):
    """Repeats an error until an empty line, may never report its work offset, and locks only if `$22` says so.

    It pays no heed to a feed hold in a jog.
    """

    banner = "GrblHAL 1.1f ['$' or '$HELP' for help]"
    error = None
    homed = True

    def reboot(self, now_s):
        homing, self.homed = self.settings[22], False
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
        mask = sum(1 << self.axes.index(axis) for axis in self.homing_axes)
        if line == "$$":
            self._say(f"$44={mask & 4}", f"$45={mask & ~4}", "$46=0")
        if line == "$#":
            self._say(f"[HOME:0.000,0.000,0.000:{mask * self.homed}]")

    def _feed_hold(self):
        if self.state != "Jog":
            super()._feed_hold()

    def _finish_homing(self, home_mm):
        super()._finish_homing(home_mm)
        self.homed = self.state == "Idle"

    def _report(self):
        return re.sub(r"\|WCO:[^|>]*", "", super()._report())


class FluidNc(EmulatedGrbl):
    """Has a banner of its owner's choosing, chatters, answers `?` while it homes, and says what it has homed."""

    banner = "Rails of room 2"

    def _command(self, name):
        if name == "I":
            self._say("[VER:3.9 FluidNC v3.9.9:]", "[OPT:PHS]", "[MSG: Machine: rails]")
        elif asked := re.fullmatch(r"AXES(.)(SOFT_LIMITS|HOMINGCYCLE)", name):  # the line has lost its slashes
            self._show(*asked.groups())
        else:
            super()._command(name)

    def _show(self, axis, key):
        if axis not in (self.homing_axes if key == "HOMINGCYCLE" else self.axes):
            raise Refusal(3)
        self._say(f"$/axes/{axis.lower()}/" + ("homing/cycle=1" if key == "HOMINGCYCLE" else "soft_limits=true"))

    def _finish_homing(self, home_mm):
        self._say(*[f"[MSG:Homed:{self.homing_axes}]"] * (not self._gantry.jammed))
        super()._finish_homing(home_mm)

    def _obey(self, byte):
        if byte == ord("?") and self.state == "Home":
            self._say("[MSG:DBG: Homing]", self._report())
        else:
            super()._obey(byte)


DIALECTS = [EmulatedGrbl, GrblHal, FluidNc]
