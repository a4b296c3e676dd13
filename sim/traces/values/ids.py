"""Users' ids, on the way out of a table and back into one."""

import re
import unicodedata
from collections.abc import Sequence
from decimal import Decimal

from pinchloop.controller.inputs.text import plain_text, spreadsheet_text

ONLY_USER = "user"
"""The id in a file that names none."""

# Not 12E4 or 007, which are tags' names.
_AS_FLOAT = re.compile(r"-?\d{1,20}[.,]0+|-?\d[.,]\d{1,20}e\+\d\d", re.I)
_UNDECODED = re.compile("[\udc80-\udcff]")
_CYRILLIC_NAME = re.compile(rb"[\xc0-\xff\xa8][\xe0-\xff\xb8]{2,}")
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp932", "gb18030", "cp949", "cp950"]


def read_id(cell: str) -> str:
    """The id in a cell: trimmed, and 1 for 1.0."""
    if cell.startswith("'") and cell == write_id(cell[1:]):
        return cell[1:]
    return plain_text(_tidy(cell))


def write_id(name: str) -> str:
    """The cell that reads back as this id, and that no spreadsheet runs."""
    bare = name.lstrip("'")
    return "'" + name if _tidy(bare) != bare else spreadsheet_text(name)


def _tidy(cell: str) -> str:
    name = unicodedata.normalize("NFC", cell).strip()
    if _AS_FLOAT.fullmatch(name) and (number := Decimal(name.replace(",", "."))) == int(number):
        return str(int(number))
    return name


def decode_legacy(names: Sequence[str]) -> tuple[list[str], str | None]:
    """Decode the ids that were not UTF-8, by the code page that suits them best, and name it."""
    raw = {name: name.encode(errors="surrogateescape") for name in names if _UNDECODED.search(name)}
    if not raw:
        return list(names), None
    page = _code_page(b" ".join(raw.values()))
    decoded = [raw[name].decode(page) if name in raw else name for name in names]
    return decoded, page


def _code_page(text: bytes) -> str:
    # A few names are too little for statistics, but Western words show by their few, scattered accents.
    if not re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]|(?<![A-Za-z])[\x80-\xff]{2}(?![A-Za-z])", text):
        return "cp1252"
    if all(_CYRILLIC_NAME.fullmatch(word) for word in re.findall(rb"[\x80-\xff]+", text)):
        return "cp1251"
    from charset_normalizer import from_bytes

    best = from_bytes(text, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "latin-1"
