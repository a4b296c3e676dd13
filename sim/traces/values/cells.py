"""Cells and numbers as people's files spell them."""

import csv
import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from functools import partial
from typing import TypeVar

import numpy as np

from pinchloop.controller.inputs.errors import InputError, printable
from pinchloop.controller.kernels.arrays import FloatArray

T = TypeVar("T")

_NUMBER = re.compile(r"[-+−]?(?:\d+(?:[.,\u00a0\u202f\udca0]\d+)*\.?|[.,]\d+)(?:e[-+]?\d+)?", re.I)
_DATE_OR_CLOCK = re.compile(r"\d{1,4}[-/.]\d\d?[-/.]\d|\d{8}T\d|\d+:\d\d")
_LOST = re.compile(r"|--?|[-+]?nan(?:\(\w+\))?|nat|#?n/?a|null|none|-?1\.#(?:ind|qnan)0*", re.I)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([., '’])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d+)?")
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234 is about one or about a thousand
_COMMENT = re.compile(r"\s*(?:#(?!N/A|[A-Z/0]+[!?])|%|//)")  # but not a spreadsheet's #N/A or #REF!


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


def is_comment(row: Sequence[str]) -> bool:
    return bool(row and _COMMENT.match(row[0]))


def cells_of(line: str) -> list[str]:
    """For a line that stands alone: its trimmed cells, without empty ones at the end."""
    line = line.strip(" \r\n\x1a\0")
    if (
        line.count('"') == 2 and line.rstrip(",;\t").endswith('"') and line[0] == '"'
    ):  # a spreadsheet held it in one cell
        line = line.replace('"', "").rstrip(",;\t")
    separator = next((each for each in "\t;|" if line.count(each) > 1 and line.count(each) > line.count(",") / 2), ",")
    try:
        cells = (
            next(csv.reader([line], delimiter=separator, skipinitialspace=True))
            if '"' in line
            else line.split(separator)
        )
    except csv.Error:
        cells = [line]
    while cells and not cells[-1].strip():
        cells.pop()
    return [cell.strip() for cell in cells]


def number_in(cell: str) -> float:
    """For a number that stands alone, with a decimal point or comma. NaN for a lost value."""
    try:
        return float(cell.replace(",", ".").replace("−", "-").replace("_", "?"))
    except ValueError:
        if is_lost(cell):
            return np.nan
        raise InputError(f'"{printable(cell, 40)}" is not a number.') from None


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
