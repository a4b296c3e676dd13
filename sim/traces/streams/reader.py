"""Reads a file with a parser."""

from functools import partial

from pinchloop.controller.inputs.errors import InputError
from pinchloop.sim.traces.reading.fixes import Collector
from pinchloop.sim.traces.reading.interface import Format, Options, Reading
from pinchloop.sim.traces.reading.source import Source
from pinchloop.sim.traces.streams import PARSERS
from pinchloop.sim.traces.streams.json_fixes import rejoined
from pinchloop.sim.traces.streams.parser import Parser
from pinchloop.sim.traces.values.cells import cells_of, is_comment
from pinchloop.sim.traces.values.names import names_axes


def _recognises(kind: type[Parser], source: Source, options: Options) -> bool:
    if not any(kind.recognises(line) for _, line in rejoined(source.lines) if not is_comment([line])):
        return False
    has_header = any(names_axes(cells_of(line)) for line in source.lines[:20] if "{" not in line and "<" not in line)
    return not has_header and not (kind.has_cells and options.columns)


def _read(kind: type[Parser], source: Source, options: Options) -> Reading:
    parser, notes = kind(options.time_unit), []
    collector = Collector(options.fps, "Pass --fps with the fixes a second of each user.")
    with source.text() as text:
        for number, line in rejoined(text):
            try:
                if not line.isspace() and not is_comment([line]):
                    collector.add(parser.feed(line.lstrip("\ufeff")))
            except InputError as error:
                if line.endswith(("\n", "\r")):
                    raise InputError(f"On line {number}, {error} Mend the line, or put # before it.") from None
                notes.append(f"The last line, {number}, is cut short and left out.")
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
        time_assumed="--time-unit" in kind.flags and not options.fps and not options.time_unit,
    )


STREAMS = [Format(kind.noun, partial(_recognises, kind), partial(_read, kind), kind.flags) for kind in PARSERS]
