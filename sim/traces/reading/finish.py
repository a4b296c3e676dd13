"""Makes a trace of any format's reading: upright, without lost and repeated fixes, and checked."""

from collections.abc import Sequence
from dataclasses import replace

from pinchloop.controller.config.frame import upright
from pinchloop.sim.traces.reading import plausibility
from pinchloop.sim.traces.reading.interface import Options, Reading
from pinchloop.sim.traces.reading.samples import Samples, to_trace, without_lost_zeros, without_repeats
from pinchloop.sim.traces.trace import Trace


def finish(reading: Reading, options: Options, flags: Sequence[str]) -> Trace:
    """flags: those that the format takes, and so the only ones that a doubt may advise."""
    samples = reading.samples.by_user()
    samples = replace(samples, position_m=upright(samples.position_m, options.up or reading.up))
    notes = []
    if reading.zeros != "kept":
        samples = without_lost_zeros(samples, clean=reading.zeros == "reached")
        notes += plausibility.zeros(samples)
    notes += [] if samples.csi else plausibility.lost_users(samples)
    whole, clashes = without_repeats(samples)
    samples = whole.without(reading.spare)
    notes += reading.notes
    if reading.doubts != "ignored":
        notes += reading.check(samples, clashes) if reading.check else []
        notes += plausibility.clashes(clashes, len(samples.t_ns)) + _doubts(samples, reading, options, flags)
    trace = replace(to_trace(samples, reading.format), notes=tuple(notes), read_as=reading.read_as)
    if not reading.spare:
        return trace
    return replace(trace, with_spare=replace(to_trace(whole, reading.format), read_as=reading.read_as))


def _doubts(samples: Samples, reading: Reading, options: Options, flags: Sequence[str]) -> list[str]:
    refuse = reading.doubts == "refused"
    notes = plausibility.spacing(samples, flags, refuse and reading.time_assumed)
    notes += plausibility.speed(samples, flags, unit_given=options.unit is not None) + plausibility.height(samples)
    return notes + (plausibility.size(samples, refuse) if reading.unit_assumed else [])
