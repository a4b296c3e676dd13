"""Reads a file with a parser."""

from functools import partial

from pinchloop.controller.inputs.errors import InputError
from pinchloop.sim.traces.reading.fixes import Collector
from pinchloop.sim.traces.reading.interface import Format, Options, Reading
from pinchloop.sim.traces.reading.source import Source
from pinchloop.sim.traces.streams import PARSERS
from pinchloop.sim.traces.streams.parser import Parser
from pinchloop.sim.traces.values.cells import cells_of, is_comment
from pinchloop.sim.traces.values.names import names_axes


def _recognises(kind: type[Parser], source: Source, options: Options) -> bool:
    if not any(kind.recognises(line) for line in source.lines if not is_comment([line])):
        return False
    has_header = any(names_axes(cells_of(line)) for line in source.lines[:20] if "{" not in line and "<" not in line)
    return not has_header and not (kind.has_cells and options.columns)


def _read(kind: type[Parser], source: Source, options: Options) -> Reading:
    parser, collector, notes = kind(), Collector(options.fps), []
    with source.text() as text:
        for number, line in enumerate(text, 1):
            try:
                if not line.isspace() and not is_comment([line]):
                    collector.add(parser.feed(line.lstrip("\ufeff")))
            except InputError as error:
                if number > 1 and line.endswith(("\n", "\r")):
                    raise InputError(f"On line {number}, {error} Mend the line, or put # before it.") from None
                notes.append(f"Line {number} is not whole, and is left out.")  # a capture starts and ends anywhere
    collector.add(parser.end())
    unit = options.unit or parser.unit or "m"
    if not options.unit and not parser.unit:
        notes.append("The file gives no unit for positions, so they are read as metres. --unit gives another.")
    samples = collector.samples(unit, parser.frames.is_user)
    return Reading(
        kind.format,
        samples,
        notes + parser.frames.notes() + collector.notes,
        {"time": f"each user's fixes as frames, at {options.fps:g} Hz" if options.fps else "stamps", "unit": unit},
        zeros="reached" if samples.position_m[:, 2].any() else "kept",
        unit_assumed=not options.unit and not parser.unit,
        time_assumed=kind.format == "json" and not options.fps,
    )


STREAMS = [Format(kind.noun, partial(_recognises, kind), partial(_read, kind), ("--fps",)) for kind in PARSERS]
