"""A recording as one self-contained HTML page, and as CSV."""

import logging
from pathlib import Path
from tempfile import TemporaryDirectory

from pinchloop.controller.recording import Recording
from pinchloop.report.digest import digest
from pinchloop.report.page import render, warnings
from pinchloop.report.sheets import Sheets, sheet_paths

log = logging.getLogger(__name__)


def outputs(page: Path) -> list[Path]:
    return [page, *sheet_paths(page)]


def write_report(recording: Recording, title: str, page: Path) -> None:
    """Write `outputs(page)`. They take their names only once all are whole, so a failure spoils no older report."""
    with TemporaryDirectory(prefix=".report-", dir=page.parent) as folder, recording.reading("an event"):
        draft = Path(folder, page.name)
        with Sheets(draft, len(recording.rig.waveguides.ys)) as sheets:
            run = digest(recording, sheets)
        draft.write_text(render(run, title, [path.name for path in sheet_paths(page)]), encoding="utf-8")
        for written, path in zip(outputs(draft), outputs(page), strict=True):
            written.replace(path)
    for warning in warnings(run):
        log.warning("%s", warning)
