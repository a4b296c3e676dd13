"""Which of a file's variables are read, whatever holds them."""

import math
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from numpy.typing import NDArray

from pinchloop.controller.inputs.errors import InputError, printable
from pinchloop.sim.traces.reading.source import check_size

Arrays = dict[str, NDArray[Any]]

FLAGS = ("--fps", "--time-unit")
PLAIN_MAT = "Save only plain arrays, with ids as cellstr: save('csi.mat', 'csi', 't', 'users')."
_VARIABLES = ("csi", "re", "im", "t", "slots", "users", "positions", "noise_var", "source")


def wanted(names: Iterable[str]) -> dict[str, str]:
    """The file's name for each variable that is read. Any case will do, but t goes before a workspace's T."""
    found: dict[str, list[str]] = {}
    for name in names:
        if name.casefold() in _VARIABLES:
            found.setdefault(name.casefold(), []).append(name)
    for variable, spellings in found.items():
        if len(spellings) > 1 and variable not in spellings:
            raise InputError(
                f"Its variables {', '.join(spellings)} differ only in case. Call the right one {variable}."
            )
    unused = ("re", "im") if "csi" in found else ()
    return {key: key if key in spellings else spellings[0] for key, spellings in found.items() if key not in unused}


def check_sizes(shapes_and_bytes: Iterable[tuple[tuple[int, ...], int]]) -> None:
    check_size(sum(math.prod(shape) * entry_bytes for shape, entry_bytes in shapes_and_bytes))


@contextmanager
def loading() -> Iterator[None]:
    """The libraries raise many kinds for a damaged file."""
    try:
        with warnings.catch_warnings(action="error"):
            yield
    except InputError:
        raise
    except Exception as error:
        if "allow_pickle" in str(error):
            raise InputError("It holds Python objects, which are unsafe to load. Save plain arrays.") from None
        raise InputError(f"It is cut short or damaged ({printable(error)}). Save it again.") from None
