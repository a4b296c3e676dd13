"""A copy of a loop's data, with which a later file of a recording begins, so that it verifies by itself.

It is a list of nodes that refer to each other by number, and then the arrays' bytes. It names no function, and
restoring it imports nothing. Only the same source can read it, so it is no part of the recording's stable format.
"""

import json
import sys
from collections import deque
from dataclasses import dataclass, field
from enum import Enum
from typing import Any

import numpy as np
from numpy.lib.format import descr_to_dtype, dtype_to_descr

from pinchloop.controller.config.rig import Rig
from pinchloop.controller.loop.loop import Loop

# The loop waits while it is copied. These keep that to a few milliseconds.
_MOST_BYTES = 8 * 2**20
_MOST_NODES = 4000
_PLAIN = frozenset({type(None), bool, int, float, str})
_COLLECTIONS: dict[str, Any] = {kind.__name__: kind for kind in (list, tuple, set, frozenset)}
_OURS = ("pinchloop.controller.", "pinchloop.drivers.interface.")


@dataclass
class Condition:
    nodes: list[Any] = field(default_factory=list)
    """Each is [kind, …], after the nodes that it holds. A plain value is itself, and another is [its number]."""
    buffers: list[bytes] = field(default_factory=list)
    size: int = 0
    missing: str | None = None
    """Why it is empty."""

    def to_bytes(self) -> bytes:
        return b"".join([json.dumps(self.nodes).encode(), b"\0", *self.buffers])


def condition_of(loop: Loop) -> Condition:
    """It never fails: recording must not end control."""
    try:
        copier = _Copier(loop.rig)
        copier.value(loop)
    except Exception as error:
        return Condition(missing=str(error))
    return copier.condition


def restore(data: bytes, rig: Rig) -> Loop:
    """Raises ValueError, LookupError or TypeError if `data` is no condition. See `seal` before you run the loop."""
    text, _, buffers = data.partition(b"\0")
    made: list[Any] = []

    def value(item: Any) -> Any:
        return made[item[0]] if isinstance(item, list) else item

    for kind, *parts in json.loads(text):
        match kind, *parts:
            case "rig", index:
                made.append(_of_rig(rig)[index])
            case "buffer", start, size:
                made.append(np.frombuffer(buffers, np.uint8, size, start).copy())
            case "array", buffer, dtype, shape, offset, strides, writeable:
                made.append(np.ndarray(shape, _dtype(dtype), made[buffer], offset, strides))
                made[-1].flags.writeable = writeable
            case "scalar", array:
                made.append(value(array)[()])
            case "memoryview", array:
                made.append(value(array).data)
            case "generator", state:
                made.append(np.random.default_rng())
                made[-1].bit_generator.state = state
            case "dict", keys, values:
                made.append(dict(zip(map(value, keys), map(value, values), strict=True)))
            case "deque", items, most:
                made.append(deque(map(value, items), most))
            case "enum", name, member:
                made.append(_class(name)[member])
            case "fields", name, items:
                made.append(tuple.__new__(_class(name), map(value, items)))
            case "object", name:
                kind = _class(name)
                made.append(dict.__new__(kind) if issubclass(kind, dict) else object.__new__(kind))
            case "attributes", number, attributes, items:
                if items is not None:
                    dict.update(made[number], value(items))
                for name, item in attributes.items():
                    object.__setattr__(made[number], name, value(item))
                made.append(made[number])
            case _:
                made.append(_COLLECTIONS[kind](map(value, parts[0])))
    if not isinstance(made[-1], Loop):
        raise TypeError("it is no loop")
    return made[-1]


class _Copier:
    def __init__(self, rig: Rig) -> None:
        self.condition = Condition()
        self._numbers: dict[int, tuple[int, Any]] = {}  # by id, with the object, so that its id stays its own
        self._buffers: dict[int, int] = {}
        for index, known in enumerate(_of_rig(rig)):
            self._numbers[id(known)] = self._add("rig", index), known

    def value(self, item: Any) -> Any:
        if type(item) in _PLAIN:
            return item
        if id(item) not in self._numbers:
            self._numbers[id(item)] = self._node(item), item
        return [self._numbers[id(item)][0]]

    def _values(self, items: Any) -> list[Any]:
        self._grow(32 * len(items))
        return list(items) if _PLAIN.issuperset(map(type, items)) else list(map(self.value, items))

    def _node(self, item: Any) -> int:
        kind = type(item)
        if kind in _COLLECTIONS.values():
            return self._add(kind.__name__, self._values(item))
        if kind is dict:
            return self._add("dict", self._values(item), self._values(item.values()))
        if kind is deque:
            return self._add("deque", self._values(item), item.maxlen)
        if kind is np.ndarray:
            return self._array(item)
        if kind is memoryview:
            return self._add("memoryview", self.value(item.obj))
        if kind is np.random.Generator:
            return self._add("generator", item.bit_generator.state)
        if isinstance(item, np.generic):
            return self._add("scalar", self.value(np.asarray(item)))
        name = f"{kind.__module__}:{kind.__name__}"
        if not name.startswith(_OURS) or isinstance(item, (list, set, deque)):
            raise TypeError(f"the loop held a {kind.__name__}")
        if isinstance(item, Enum):
            return self._add("enum", name, item.name)
        if isinstance(item, tuple):
            return self._add("fields", name, self._values(item))
        number = self._add("object", name)
        self._numbers[id(item)] = number, item  # before its attributes, which may lead back to it
        slots = [slot for base in kind.__mro__ for slot in getattr(base, "__slots__", ()) if hasattr(item, slot)]
        names = [*slots, *getattr(item, "__dict__", ())]
        attributes = {name: self.value(getattr(item, name)) for name in names}
        self._add("attributes", number, attributes, self.value(dict(item)) if isinstance(item, dict) else None)
        return number

    def _array(self, array: Any) -> int:
        """Views of one buffer stay so. A kernel's result has a base that is no array."""
        owner = array
        while isinstance(owner.base, np.ndarray):
            owner = owner.base
        if array.dtype.hasobject or not owner.flags.forc:
            raise TypeError("the loop held an odd array")
        if id(owner) not in self._buffers:
            self._grow(owner.nbytes)
            start = sum(map(len, self.condition.buffers))
            self.condition.buffers.append(owner.ravel("K").view(np.uint8).tobytes())
            self._buffers[id(owner)] = self._add("buffer", start, owner.nbytes)
        offset = array.ctypes.data - owner.ctypes.data if array.size else 0
        dtype = dtype_to_descr(array.dtype), array.dtype.isalignedstruct
        view = dtype, array.shape, offset, array.strides, array.flags.writeable
        return self._add("array", self._buffers[id(owner)], *view)

    def _add(self, *node: Any) -> int:
        self.condition.nodes.append(node)
        self._grow(256)
        return len(self.condition.nodes) - 1

    def _grow(self, size: int) -> None:
        self.condition.size += size
        if self.condition.size > _MOST_BYTES or len(self.condition.nodes) > _MOST_NODES:
            raise ValueError("the loop was too large to copy without holding it up")


def _of_rig(rig: Rig) -> list[Any]:
    return [rig, rig.geometry, *(section for _, section in rig)]


def _class(name: str) -> Any:
    module, _, qualified = name.partition(":")
    found = getattr(sys.modules[module], qualified, None)
    if not isinstance(found, type) or not found.__module__.startswith(_OURS):
        raise TypeError(f"{name} is no class of the controller")
    return found


def _dtype(described: Any) -> np.dtype[Any]:
    description, aligned = described
    dtype: np.dtype[Any] = descr_to_dtype(description)
    if dtype.hasobject:
        raise TypeError("an array holds objects")
    if aligned and dtype.fields:  # to numba, this is another type
        formats, offsets = zip(*(place[:2] for place in dtype.fields.values()), strict=True)
        return np.dtype({"names": dtype.names, "formats": formats, "offsets": offsets}, align=True)  # type: ignore
    return dtype
