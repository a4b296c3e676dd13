"""The pieces of a page. Text from a recording passes through `text`, and so stays text."""

import math
from base64 import b64encode
from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path
from string import Template

from pinchloop.controller.inputs.errors import printable
from pinchloop.controller.inputs.limits import MAX_LABEL_CHARACTERS
from pinchloop.report.canvas import PAGE_IN, PHONE_IN, Plot


def document(
    title: str, about: str, warnings: Iterable[str], figures: Iterable[tuple[str, str]], sections: dict[str, str]
) -> str:
    """sections: markup under each heading. An empty one is left out."""
    return Template(Path(__file__).with_name("page.html").read_text(encoding="utf-8")).substitute(
        title=text(title),
        about=text(about),
        warnings="".join(f'<p class="warning">{text(warning)}</p>' for warning in warnings),
        figures="".join(f"<div><dt>{text(name)}</dt><dd>{text(value)}</dd></div>" for name, value in figures),
        sections="\n".join(
            f"<section><h2>{text(name)}</h2>{body}</section>" for name, body in sections.items() if body
        ),
    )


def picture(plot: Plot) -> str:
    """Drawn twice, since a wide plot's labels would be too small on a phone."""
    legend = "".join(f'<li><i style="background: {colour}"></i>{text(name)}</li>' for colour, name in plot.keys)
    wide, narrow = (f"data:image/svg+xml;base64,{b64encode(plot.for_page(w)).decode()}" for w in (PAGE_IN, PHONE_IN))
    images = f'<source media="(max-width: 600px)" srcset="{narrow}"><img alt="{text(plot.description)}" src="{wide}">'
    return f'<ul class="legend">{legend}</ul><picture>{images}</picture>'


def table(name: str, header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    head = "".join(f"<th>{text(cell)}</th>" for cell in header)
    body = "".join(f"<tr>{''.join(f'<td>{text(cell)}</td>' for cell in row)}</tr>\n" for row in rows)
    return f'<figure><table id="{name}"><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table></figure>'


def note(words: str) -> str:
    return f"<p>{text(words)}</p>"


def number(value: float) -> str:
    return "–" if math.isnan(value) else f"{value:,.0f}" if 100 <= abs(value) < 1e6 else f"{value:#.3g}"


def text(words: str) -> str:
    return escape(printable(words, MAX_LABEL_CHARACTERS))
