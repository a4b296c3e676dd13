"""Tables and arrays as .npz, .mat and CSV."""

import csv
import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pinchloop.controller.inputs.text import spreadsheet_text
from pinchloop.export.matlab import write_mat
from pinchloop.export.tables import Column, Row

_BATCH = 4096
_MISSING = {float: math.nan, complex: complex(math.nan, math.nan), str: ""}

Arrays = dict[str, NDArray[Any]]


class Table:
    """Gathers rows into arrays or, if it has a `sheet`, passes them on to that CSV file."""

    def __init__(self, columns: Sequence[Column], waveguides: int, sheet: Path | None) -> None:
        self._columns, self._waveguides, self._sheet = columns, waveguides, sheet
        self._rows: list[Row] = []
        self._batches: list[Arrays] = []

    def add(self, row: Row) -> None:
        self._rows.append(row)
        if len(self._rows) == _BATCH:
            self.flush()

    def flush(self) -> None:
        batch, self._rows = {column.name: self._array(column) for column in self._columns}, []
        if self._sheet is None:
            self._batches.append(batch)
            return
        cells, is_new = dict(_cells(batch)), not self._sheet.exists()
        with self._sheet.open("a", encoding="utf-8", newline="") as file:
            csv.writer(file).writerows([*[cells] * is_new, *zip(*cells.values(), strict=True)])

    def arrays(self) -> Arrays:
        return {name: np.concatenate([batch.pop(name) for batch in self._batches]) for name, *_ in self._columns}

    def _array(self, column: Column) -> NDArray[Any]:
        shape = (self._waveguides,) * column.per_waveguide
        missing = np.full(shape, _MISSING[column.kind]).tolist()
        values = [missing if (value := row.get(column.name)) is None else value for row in self._rows]
        return np.array(values, column.kind).reshape(len(values), *shape)


def save(path: Path, arrays: Arrays) -> None:
    """Nothing in either format needs pickle to load."""
    with path.open("wb") as file:
        if path.suffix.lower() == ".npz":
            np.savez_compressed(file, **arrays)  # type: ignore[arg-type]
        else:
            write_mat(file, arrays)


def _cells(arrays: Arrays) -> Iterator[tuple[str, list[str]]]:
    """CSV's columns: a complex one as NAME_re and NAME_im, and one per waveguide as NAME0, NAME1 and so on."""
    for name, array in arrays.items():
        if array.dtype.kind == "U":
            yield name, list(map(spreadsheet_text, array.tolist()))
        elif array.dtype.kind == "c":
            yield from _cells({f"{name}_re": array.real, f"{name}_im": array.imag})
        elif array.ndim == 2:
            yield from _cells({f"{name}{m}": column for m, column in enumerate(array.T)})
        else:
            yield name, ["" if math.isnan(value) else repr(value).removesuffix(".0") for value in array.tolist()]
