"""`pinchloop report`: recordings as a page, as CSV and as plots."""

from pathlib import Path
from typing import Annotated

import typer

from pinchloop.commands.common import ForceOption
from pinchloop.commands.drafts import drafted
from pinchloop.controller.inputs.errors import InputError, printable


def report(
    recordings: Annotated[
        list[Path],
        typer.Argument(metavar="REC...", help="From `run` or `replay` with --record. Several are compared."),
    ],
    out: Annotated[
        Path | None,
        typer.Option(metavar="PAGE.html", help="The page. Without it, REC's name with .html, or comparison.html."),
    ] = None,
    plots: Annotated[
        list[str] | None, typer.Option("--plots", metavar="svg|pdf", help="Save each plot beside the page.")
    ] = None,
    all_rows: Annotated[bool, typer.Option("--all-rows", help="Never thin a long recording's CSV files.")] = False,
    force: ForceOption = False,
) -> None:
    """Draw a recording on one HTML page, with its data beside it as CSV. Or compare several."""
    from pinchloop.controller.recording import Recording
    from pinchloop.report import comparison, write_comparison, write_report

    if out is not None and out.suffix.lower() not in (".html", ".htm"):
        if out.suffix.lower() in (".svg", ".pdf"):
            raise InputError(f"--out names the page, so end it in .html. For figures, add --plots {out.suffix[1:]}.")
        raise InputError(f"--out names the page, so end it in .html: {out / 'report.html'}, say.")
    formats = sorted({name.strip().lower() for option in plots or () for name in option.split(",")})
    if odd := set(formats) - {"svg", "pdf"}:
        raise InputError(f'--plots has "{printable(odd.pop())}". Choose svg, pdf, or both.')
    first, paths = recordings[0], list(dict.fromkeys(recordings))
    if len(paths) > comparison.MOST_RUNS:
        raise InputError(f"One page compares {comparison.MOST_RUNS} recordings at most. Give fewer.")
    named_apart = len({path.stem for path in paths}) == len(paths)
    sources = {path.stem if named_apart else str(path): Recording(path) for path in paths}
    usual = first.with_suffix(".html") if len(paths) == 1 else first.with_name("comparison.html")
    with drafted(out or usual, force, *paths) as page:
        if len(paths) == 1:
            write_report(sources[first.stem], page, formats, all_rows)
        else:
            write_comparison(sources, page, formats)
