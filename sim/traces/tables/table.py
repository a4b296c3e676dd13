"""The one table reader: finds a text file's separator, and splits its lines into cells."""

import csv
import re
from collections.abc import Iterator
from itertools import chain, islice
from typing import TextIO

from pinchloop.controller.inputs.errors import InputError
from pinchloop.sim.traces.values.cells import is_comment, is_date_or_clock, is_lost, is_number

Row = list[str]

_HEAD_LINES = 400
_HEAD_CHARACTERS = 2**21
_MAX_COLUMNS = 2**16
_SEPARATORS = ("\t", ";", "|", ",", None)  # None is any run of blanks
_SEVERAL_NUMBERS = re.compile(r"\s*[-+]?[\d.]+(?:e[-+]?\d+)? +(?:\S+ +)?[-+]?[\d.]+(?:e[-+]?\d+)?(?: |$)", re.I)
_WORD = re.compile(r'"([^"]*)"|(\S+)')


class Table:
    """A text file's rows, from line `skip` + 1 on."""

    def __init__(self, text: TextIO, skip: int = 0) -> None:
        self._text = text
        self._skip = skip
        self.lines: list[str] = []
        """The first lines, which is all that a format's description sees."""
        size = 0
        for line in islice(self._lines(skip), _HEAD_LINES):
            self.lines.append(line.rstrip("\r\n"))
            if (size := size + len(line)) > _HEAD_CHARACTERS and len(self.lines) > 20:
                break
        self.separator = _separator(self.lines)
        self.head = [[cell.strip() for cell in split(line, self.separator)] for line in self.lines]
        """Those lines as trimmed cells."""
        if any(len(row) > _MAX_COLUMNS for row in self.head):
            raise InputError(f"It has over {_MAX_COLUMNS:,} columns. Write one sample a row.")

    def from_line(self, pattern: re.Pattern[str]) -> "Table | None":
        """The table that starts at the first line that matches."""
        found = next((n for n, line in enumerate(self._lines(0)) if pattern.match(line)), None)
        return None if found is None else Table(self._text, found)

    def sample(self, start: int) -> list[Row]:
        """The rows of data in the head, from index `start` on."""
        return [row for row in self.head[start:] if is_data(row)]

    def first_data(self) -> int:
        """The index of the first row that is as full of numbers as those below it. Titles and headers lie above."""
        counts = [_values(row) if is_data(row) else 0 for row in self.head]
        filled = sorted(count for count in counts if count)
        usual = filled[len(filled) // 2] if filled else 1
        return next((n for n, count in enumerate(counts) if count >= usual - 1 and count), len(counts))

    def past_captions(self, start: int) -> int:
        """The first index from `start` on that is not a caption of a word or two, or a rule of dashes."""
        for index, row in enumerate(self.head[start:], start):
            if any(map(_is_value, row)) or (filled_width(row) > 2 and "".join(row).strip("-=")):
                return index
        return start

    def blocks(self, start: int, size: int) -> Iterator["Block"]:
        """The file from the head's index `start` to its end, about `size` lines at a time."""
        line = self._skip + start + 1
        rest = self._lines(line - 1)
        while lines := list(islice(rest, size)):
            block = Block(line, lines, rest, self.separator)
            yield block
            line += block.line_count

    def _lines(self, skip: int) -> Iterator[str]:
        self._text.seek(0)
        return islice(self._text, skip, None)


class Block:
    """Some lines, to be split at one stroke if they are regular, or else row by row."""

    def __init__(self, first_line: int, lines: list[str], rest: Iterator[str], separator: str | None) -> None:
        self.first_line = first_line
        self.line_count = len(lines)
        self._lines = lines
        self._rest = rest
        self._separator = separator

    def grid(self) -> tuple[list[str], int] | None:
        """All the cells in one list, and the stride of its rows. The last cell of each row is a marker.

        None if the rows differ in length, or if there is any sign of a comment or of quotes that matter.
        """
        text = "".join(self._lines).replace("\r\n", "\n").replace("\r", "\n")
        if self._separator and '"' in text:
            text = _unquoted(text, self._separator)
        signs = '"#%\0\x1a\ufeff' if self._separator else [*'"#%\0\x1a\ufeff;', ",\n"]
        if "//" in text or any(sign in text for sign in signs) or not text.endswith("\n"):
            return None
        gap = self._separator or " "
        cells = text.replace("\n", f"{gap}\0{gap}")[:-1].split(self._separator)
        stride = cells.index("\0") + 1
        regular = len(cells) == stride * self.line_count and cells[stride - 1 :: stride].count("\0") == self.line_count
        return (cells, stride) if regular else None

    def rows(self) -> Iterator[tuple[int, Row]]:
        """Each row with its line number. A quoted cell may take the last row on past the block."""
        if self._separator is None:
            yield from enumerate(map(_words, self._lines), self.first_line)
            return
        reader = csv.reader(chain(self._lines, self._rest), delimiter=self._separator, skipinitialspace=True)
        done = 0
        try:
            for row in reader:
                # A quoted cell may hold a line break. One that holds whole rows comes of a stray quote.
                if reader.line_num > done + 1 and any(map(self._holds_rows, row)):
                    raise csv.Error
                yield self.first_line + done, row
                if (done := reader.line_num) >= self.line_count:
                    self.line_count = done
                    return
        except csv.Error:
            line = self.first_line + done
            raise InputError(
                f"Line {line} opens a quote that it does not close, or has a huge cell. Mend it."
            ) from None

    def _holds_rows(self, cell: str) -> bool:
        return any(is_data(split(line, self._separator)) for line in cell.splitlines()[1:])


def is_data(row: Row) -> bool:
    some = row[:64]
    return not is_comment(row) and _values(some) >= 2 and any(map(_is_value, some))


def filled_width(row: Row) -> int:
    """The number of cells, not counting empty ones at the end."""
    return next((n for n in range(len(row), 0, -1) if row[n - 1].strip()), 0)


def _is_value(cell: str) -> bool:
    return is_number(cell) or is_date_or_clock(cell)


def _values(row: Row) -> int:
    return sum(_is_value(cell) or is_lost(cell) for cell in row[:64])


def _separator(lines: list[str]) -> str | None:
    """The first separator that splits a fair share of the lines into numbers."""
    some = [line[:2000] for line in lines if line.strip()][-50:]
    scores = []
    for separator in _SEPARATORS:
        rows = [row for line in some if is_data(row := split(line, separator))]
        if separator in ("\t", ","):  # else these are decimal commas, or tabs among spaces
            rows = [row for row in rows if not any(map(_SEVERAL_NUMBERS.match, row))]
        scores.append(len(rows))
    if not any(scores):
        scores = [sum(separator in line for line in some) if separator else 0 for separator in _SEPARATORS]
    return next(
        separator for separator, score in zip(_SEPARATORS, scores, strict=True) if score > max(scores) / 2 - 0.1
    )


def split(line: str, separator: str | None) -> Row:
    if separator is None:
        return _words(line)
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return [line]


def _unquoted(text: str, separator: str) -> str:
    """Lines without their quotes, if each pair encloses a whole cell with no separator in it. Else as they are."""
    cells = text.replace("\n", separator)
    inside = cells.split('"')[1::2]
    opening, closing = cells.count(separator + '"') + cells.startswith('"'), cells.count('"' + separator)
    return text.replace('"', "") if opening == closing == len(inside) and separator not in "".join(inside) else text


def _words(line: str) -> Row:
    # A spreadsheet holds such a line in one cell, and may save it with quotes around it or separators after it.
    line = line.rstrip(",; \t\r\n")
    if '"' not in line:
        return line.split()
    words = [quoted or bare for quoted, bare in _WORD.findall(line)]
    return words[0].split() if len(words) == 1 else words
