"""The updates in a recording."""

from dataclasses import replace

from pinchloop.controller.config.frame import METRES_PER, in_metres
from pinchloop.sim.traces.messages.updates import samples_of
from pinchloop.sim.traces.reading.interface import Format, Options, Reading
from pinchloop.sim.traces.reading.source import Source


def _read(source: Source, options: Options) -> Reading:
    from pinchloop.controller.recording import read_updates

    samples = samples_of(read_updates(source.on_disk()))
    samples = replace(samples, position_m=in_metres(samples.position_m, METRES_PER[options.unit or "m"]))
    # What a daemon was sent is the fact of the matter, however odd.
    return Reading("recording", samples, doubts="ignored")


RECORDING = Format("a recording, which has its own times", lambda source, _: source.head.startswith(b"\x89MCAP"), _read)
