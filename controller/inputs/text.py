"""Text in people's files: its encoding on the way in, and keeping it text on the way out."""

import codecs
import re

_MARKS = (  # UTF-32 first: its little-endian mark begins with UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)

# Text that already has apostrophes before a formula gets one more, so that taking one off is always right.
_FORMULA = re.compile(r"'*(?:[\t\r\n]|\s*(?!-\d+\Z)[-+=@])")


def unicode_encoding(head: bytes) -> str:
    """The Unicode encoding that a file's first bytes show: by its mark, or by UTF-16's zeros. Else UTF-8."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    for zeros, encoding in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2:
            return encoding
    return "utf-8"


def spreadsheet_text(cell: str) -> str:
    """A CSV cell that no spreadsheet runs: an apostrophe goes before text that would start a formula."""
    return "'" + cell if _FORMULA.match(cell) else cell


def plain_text(cell: str) -> str:
    """The inverse of `spreadsheet_text`."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell
