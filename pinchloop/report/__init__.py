"""Recordings as one self-contained HTML page, with CSV files and plots beside it."""

import logging
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from pinchloop.controller.recording import Recording
from pinchloop.report import comparison, page, plots
from pinchloop.report.canvas import Plot
from pinchloop.report.digest import Run, digest
from pinchloop.report.sheets import Sheets, sheet_paths

log = logging.getLogger(__name__)


def write_report(recording: Recording, path: Path, formats: Sequence[str], all_rows: bool) -> None:
    run, omissions = _read(recording, path, all_rows)
    html = page.render(run, recording.path.name, [sheet.name for sheet in sheet_paths(path)], omissions)
    path.write_text(html, encoding="utf-8")
    _save(plots.everything(run), path, formats)
    for warning in [*page.warnings(run), *[page.thinning(omissions)] * bool(omissions)]:
        log.warning("%s", warning)


def write_comparison(recordings: Mapping[str, Recording], path: Path, formats: Sequence[str]) -> None:
    runs = {name: _read(recording, path, all_rows=False)[0] for name, recording in recordings.items()}
    for sheet in sheet_paths(path):
        sheet.unlink()
    path.write_text(comparison.render(runs), encoding="utf-8")
    comparison.write_means(runs, path.with_suffix(".means.csv"))
    _save(comparison.plots(runs), path, formats)
    for warning in comparison.warnings(runs):
        log.warning("%s", warning)


def _read(recording: Recording, path: Path, all_rows: bool) -> tuple[Run, list[str]]:
    with recording.reading("an event"), Sheets(path, len(recording.rig.waveguides.ys), all_rows) as sheets:
        return digest(recording, sheets), sheets.omissions()


def _save(some: Iterable[Plot], path: Path, formats: Sequence[str]) -> None:
    for plot in some:
        for format in formats:
            path.with_suffix(f".{plot.name}.{format}").write_bytes(plot.for_paper(format))
