"""Python's side of the searches: checks, budgets and Ctrl-C. At the default size it costs as much as the kernel."""

import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import InitVar, dataclass
from numbers import Integral, Real
from typing import TYPE_CHECKING, get_args

import numpy as np
from numpy.typing import ArrayLike

from pinchloop.controller.config.rig import Transmitters
from pinchloop.controller.inputs import limits
from pinchloop.controller.inputs.errors import InputError, printable
from pinchloop.controller.inputs.limits import MAX_SLOTS, MAX_TABLE_ENTRIES, MAX_USERS, MAX_WAVEGUIDES
from pinchloop.controller.kernels.arrays import ComplexArray, IntArray
from pinchloop.controller.kernels.jit import plain
from pinchloop.controller.radio.mse import MAX_AMPLITUDE, bad_entry, numbers, steered_mse
from pinchloop.controller.search.kernel import run_beam, run_climb
from pinchloop.controller.search.meter import DEADLINE, METER_SIZE, UNLIMITED
from pinchloop.controller.search.steered import steer
from pinchloop.controller.search.work import CAS, CLIMB, cost

_WIDTHS = {"cas": CAS, "greedy": 1, "beam": None, "exact": CLIMB, "anytime": CLIMB}
_BRIEF_WORK = 100_000_000
"""A search that ends within this much work need not listen for Ctrl-C."""
_MAX_BEAM_BYTES = 2**30
_LOUDEST = MAX_AMPLITUDE / (2 * MAX_USERS)
_KINDS = get_args(Transmitters)
_ONES = [np.ones(users, np.complex128) for users in range(MAX_USERS + 1)]
_COMPLEX, _INTEGER = np.dtype(np.complex128), np.dtype(np.int64)


@dataclass(init=False)
class Solution:
    """A search's answer."""

    slots: list[int]
    """One for each waveguide."""
    mse: float
    """The least MSE at these slots, by a direct solve."""
    optimal: bool
    """True if no slots can do better, and the search proved it."""
    if TYPE_CHECKING:
        weights: ComplexArray = _ONES[0]
        """What each user multiplies its value by, [K]: all ones unless steered."""
    else:  # not a field, so that `==` still gives one bool, and `asdict` plain values
        weights: InitVar[ComplexArray] = _ONES[0]

    def __init__(self, slots: list[int], mse: float, optimal: bool, weights: ComplexArray = _ONES[0]) -> None:
        self.slots, self.mse, self.optimal, self.weights = slots, mse, optimal, weights


def solve(
    table: ArrayLike,
    method: str = "beam",
    beam_width: int = 8,
    time_limit_s: float | None = None,
    transmitters: str = "locked",
) -> Solution:
    """Choose one slot per waveguide, to make the sum's MSE small. H is table[range(M), slots].

    table: complex [M, L, K], entries g·√P/σ. A row of zeros is a disabled slot. Ties go to the lower slot.
    method: "cas", "greedy", "beam", "exact" or "anytime"
    beam_width: for "beam"
    time_limit_s: for "exact" and "anytime", which then return the best that they have found
    transmitters: "locked" makes the MSE 1ᴴ(I + HᴴH)⁻¹1, and "free" tr (I + HᴴH)⁻¹. "steered" chooses weights b too,
        with |b| ≤ 1, for the first with H·diag(b) in place of H. No method proves that answer, so "exact" refuses it.
    """
    started_s = 0.0 if time_limit_s is None else time.perf_counter()
    given = table if type(table) is np.ndarray and table.dtype is _COMPLEX else numbers(table, "table", "iufc")
    shape = given.shape
    if not (
        len(shape) == 3
        and shape[0] <= MAX_WAVEGUIDES
        and shape[1] <= MAX_SLOTS
        and shape[2] <= MAX_USERS
        and 0 < given.size <= MAX_TABLE_ENTRIES
    ):
        raise _bad_shape(shape)
    try:
        width = _WIDTHS[method]
    except (KeyError, TypeError):
        raise InputError(f"There is no method {printable(repr(method))}. Choose one of {', '.join(_WIDTHS)}.") from None
    if type(beam_width) is not int or not 0 < beam_width <= limits.MAX_BEAM_WIDTH:
        beam_width = _checked_width(beam_width)
    limit_ns = UNLIMITED if time_limit_s is None else _checked_limit_ns(time_limit_s)
    if type(transmitters) is not str or transmitters not in _KINDS:
        raise InputError(f"transmitters is {printable(repr(transmitters))}. Choose one of {', '.join(_KINDS)}.")
    given, work = plain(given, np.complex128), UNLIMITED
    if width == CAS:
        return _run(given, transmitters, CAS, UNLIMITED, UNLIMITED)
    if width is None:
        width = beam_width
        check_beam(shape, width)
    if width != CLIMB:
        limit_ns = UNLIMITED
    elif transmitters == "steered" and method == "exact":
        raise InputError(
            'The method "exact" cannot serve steered transmitters: no search proves their weights the best. '
            'Use method="anytime".'
        )
    elif limit_ns < UNLIMITED:
        limit_ns -= int((time.perf_counter() - started_s) * 1e9)
    elif transmitters == "steered":
        work = cost(method, shape, beam_width, transmitters)
    elif shape[1] ** shape[0] > limits.MAX_EXACT_ACTIVATIONS:
        raise InputError(
            f"This table has {shape[1]}^{shape[0]} activations. Without a time limit, the limit is "
            f'{limits.MAX_EXACT_ACTIVATIONS:,} (10^10). Give time_limit_s, or use method="beam".'
        )
    endless = transmitters == "steered" and limit_ns < UNLIMITED
    brief = limit_ns < _BRIEF_WORK or (not endless and cost(method, shape, beam_width, transmitters) < _BRIEF_WORK)
    return _run(given, transmitters, width, work, limit_ns, interruptible=not brief)


def search(
    table: ComplexArray, method: str, beam_width: int = 8, work: int | None = None, transmitters: str = "locked"
) -> Solution:
    """`solve` for the control loop: the same table and `work`, which bounds "exact" and "anytime", give one answer.

    It refuses no finite table: entries too loud to search are clipped, and a beam of over 1 GiB is narrowed.
    Steered, "exact" is "anytime", and proves nothing.
    """
    width = _WIDTHS[method] if method != "beam" else min(int(beam_width), _widest_beam(table.shape))
    assert width is not None
    if work is None and transmitters == "steered":
        work = cost(method, table.shape, width, transmitters)
    budget = UNLIMITED if work is None or width != CLIMB else min(int(work), UNLIMITED)
    table = plain(table, np.complex128)
    try:
        return _run(table, transmitters, width, budget, UNLIMITED)
    except InputError:
        clipped = table.view(np.float64).clip(-_LOUDEST, _LOUDEST).view(np.complex128)
        return _run(clipped, transmitters, width, budget, UNLIMITED)


def check_beam(shape: tuple[int, ...], width: int) -> None:
    """Refuse a beam that would need too much memory for a table of this shape."""
    if width > _widest_beam(shape) < shape[1] ** (shape[0] - 1):
        raise InputError(f"A beam of {width:,} would need over 1 GiB here. The limit is {_widest_beam(shape):,}.")


def _run(table: ComplexArray, kind: str, width: int, work: int, time_ns: int, interruptible: bool = False) -> Solution:
    count, _, users = table.shape
    answer, weights = np.empty(count + 1 + METER_SIZE, _INTEGER), _ONES[users].copy()
    entry: Callable[..., float] = steer if kind == "steered" else run_climb if width == CLIMB else run_beam
    last = weights if kind == "steered" else kind == "free"
    if interruptible and threading.current_thread() is threading.main_thread():
        mse = _run_aside(entry, table, width, work, time_ns, answer, last)
    else:
        mse = entry(table, width, work, time_ns, answer, last)
    if mse != mse:
        raise bad_entry(table, "table")
    slots = answer.tolist()
    if kind == "steered":
        mse, weights = steered_mse(table[np.arange(count), answer[:count]], weights)
    return Solution(slots[:count], mse, slots[count] == 1, weights)


def _run_aside(
    entry: Callable[..., float],
    table: ComplexArray,
    width: int,
    work: int,
    time_ns: int,
    answer: IntArray,
    last: object,
) -> float:
    """Python handles no signal while its main thread is in a kernel, so that thread only waits."""
    entry(np.zeros((1, 1, 1), np.complex128), CAS, UNLIMITED, UNLIMITED, answer, last)  # Ctrl-C must reach the compiler
    with ThreadPoolExecutor(1, "search") as pool:
        pool.submit(int).result()  # Ctrl-C while the thread starts must find no search that it cannot stop
        running = pool.submit(entry, table, width, work, time_ns, answer, last)
        try:
            return running.result()
        finally:
            while not running.done():
                answer[len(table) + 1 + DEADLINE] = 0
                wait([running], 0.01)


def _widest_beam(shape: tuple[int, ...]) -> int:
    return _MAX_BEAM_BYTES // (shape[0] * (shape[2] + 3) * 16)


def _bad_shape(shape: tuple[int, ...]) -> InputError:
    if len(shape) != 3 or 0 in shape:
        return InputError(f"table has shape {shape}. Give [waveguides, slots, users], with one or more of each.")
    return InputError(
        f"table has shape {shape}. The limits are {MAX_WAVEGUIDES} waveguides, {MAX_SLOTS:,} slots, "
        f"{MAX_USERS} users and {MAX_TABLE_ENTRIES:,} entries."
    )


def _checked_width(width: object) -> int:
    if isinstance(width, bool) or not isinstance(width, Integral) or not 0 < int(width) <= limits.MAX_BEAM_WIDTH:
        raise InputError(
            f"beam_width is {printable(repr(width))}. Give a whole number, 1 to {limits.MAX_BEAM_WIDTH:,}."
        )
    return int(width)


def _checked_limit_ns(limit_s: object) -> int:
    if isinstance(limit_s, bool) or not isinstance(limit_s, float | Real) or not float(limit_s) >= 0:
        raise InputError(f"time_limit_s is {printable(repr(limit_s))}. Give seconds, 0 or more, or None for no limit.")
    return int(min(float(limit_s) * 1e9, UNLIMITED))
