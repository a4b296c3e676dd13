"""Numbers as people's files spell them."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from functools import partial
from typing import TypeVar

import numpy as np

from pinchloop.controller.kernels.arrays import FloatArray

T = TypeVar("T")

_NUMBER = re.compile(r"[-+−]?(?:\d+(?:[.,\u00a0\u202f\udca0]\d+)*\.?|[.,]\d+)(?:e[-+]?\d+)?", re.I)
_DATE_OR_CLOCK = re.compile(r"\d{1,4}[-/.]\d\d?[-/.]\d|\d{8}T\d|\d+:\d\d")
_LOST = re.compile(r"|--?|[-+]?nan(?:\(\w+\))?|nat|#?n/?a|null|none|-?1\.#(?:ind|qnan)0*", re.I)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([., '’])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d+)?")
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234 is about one or about a thousand


class CellError(Exception):
    """A cell that cannot be read, by its place in a column. The text goes on from `"the cell" …`."""

    def __init__(self, index: int, fault: str) -> None:
        super().__init__(fault)
        self.index = index


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell.strip()))


def is_date_or_clock(cell: str) -> bool:
    return bool(_DATE_OR_CLOCK.match(cell.strip())) and not is_number(cell.replace(".", "/", 1))


def is_lost(cell: str) -> bool:
    return bool(_LOST.fullmatch(cell.strip()))


def each(convert: Callable[[str], T], cells: Sequence[str]) -> list[T]:
    """Convert cell by cell, so that a ValueError can say which."""
    values: list[T] = []
    try:
        for cell in cells:
            values.append(convert(cell))
    except ValueError as error:
        raise CellError(len(values), str(error)) from None
    return values


class Numbers:
    """Reads one file's numbers, with a decimal point or a decimal comma."""

    def __init__(self, sample: Iterable[str] = (), separator: str | None = None) -> None:
        cells = list(sample)
        marks = _decimal_marks(cells)
        # Spreadsheets separate with semicolons just where the comma is the decimal mark.
        self._comma = "," in marks or (separator == ";" and not marks and any("," in cell for cell in cells))

    def floats(self, cells: Sequence[str]) -> FloatArray:
        """NaN for a lost value."""
        return self.read(cells)[0]

    def read(self, cells: Sequence[str]) -> tuple[FloatArray, Sequence[str]]:
        """A column's values, and its cells as Python spells numbers."""
        whole = "\n".join(cells)
        plain = whole.replace(",", ".").split("\n") if self._comma else cells
        if len(plain) == len(cells) and "_" not in whole and not (self._comma and "." in whole):
            try:
                return _floats(plain), plain
            except ValueError:  # most often for lost values, of which there are few spellings
                lost = {cell for cell in set(plain) if not cell[-1:].isdigit() and is_lost(cell)}
                plain = ["nan" if cell in lost else cell for cell in plain]
                with suppress(ValueError):
                    return _floats(plain), plain
        marks = _decimal_marks(cells)
        self._comma = self._comma or marks == {","}
        plain = each(partial(_plain, comma=self._comma and marks != {"."}), cells)
        return _floats(plain), plain


def _floats(cells: Sequence[str]) -> FloatArray:
    return np.fromiter(map(float, cells), np.float64, len(cells))


def _decimal_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks that these cells prove."""
    numbers = (cell.strip() for cell in cells if is_number(cell))
    marks = (re.findall("[.,]", number) for number in numbers if not _EITHER.fullmatch(number))
    return {found[-1] for found in marks if found and found.count(found[-1]) == 1}


def _plain(cell: str, comma: bool) -> str:
    spaced = cell.replace("\udca0", " ")  # a legacy code page's no-break space
    text = unicodedata.normalize("NFKC", spaced).strip().replace("−", "-")
    if _LOST.fullmatch(text):
        return "nan"
    if _EITHER.fullmatch(text):
        if ("," in text) != comma:
            raise ValueError("may hold a decimal mark or a thousands mark. Save with decimal points and no other marks")
    elif grouped := _GROUPED.fullmatch(text):
        text = text.replace(grouped[1], "")
    text = text.replace(",", ".")
    try:
        float(text.replace("_", "?"))  # Python alone reads 1_0 as ten
    except ValueError:
        raise ValueError("is not a number. Mend it, empty it for a lost fix, or put # before the row") from None
    return text
