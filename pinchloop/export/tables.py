"""A recording as tables. Each row has `t`, seconds on the loop's clock, and `unix_s`, the system clock's time."""

import json
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from pinchloop.controller.messages.incoming import Csi


class Column(NamedTuple):
    name: str
    kind: type
    """float, complex or str. A missing number is NaN, and missing text is empty."""
    per_waveguide: bool = False


def _columns(kind: type, names: str, per_waveguide: bool = False) -> list[Column]:
    return [Column(name, kind, per_waveguide) for name in names.split()]


_OWN = {
    "states": [
        *_columns(str, "status policy method"),
        *_columns(float, "seq users mse mse_parked mse_fixed_array combiner_mse"),
        *_columns(float, "target actual pinch_x_m", True),
        Column("combiner", complex, True),
    ],
    "users": [Column("user", str), *_columns(float, "x y z sigma_m followed")],
    "weights": [Column("user", str), Column("weight", complex), *_columns(float, "offset_hz csi_t")],
    "positions": [*_columns(str, "source user"), *_columns(float, "sender_t x y z sigma_m power_dbm")],
    "csi": [
        *_columns(str, "source user"),
        *_columns(float, "sender_t whole"),
        Column("slot", float, True),
        Column("gain", complex, True),
        Column("noise_var", float, True),
    ],
    "results": [*_columns(str, "source policy name"), *_columns(float, "value sender_t")],
    "marks": [Column("label", str)],
    "commands": _columns(str, "command detail"),
    "truth": _columns(float, "span_s mse mse_parked mse_fixed_array mse_combiner unmeasured_share"),
}
TABLES = {name: [*_columns(float, "t unix_s"), *columns] for name, columns in _OWN.items()}

Row = dict[str, Any]


def rows(topic: str, event: Any, policy: str) -> Iterator[tuple[str, Row]]:
    """An event's rows, each with its table. A row may lack columns, and may hold keys that are none.

    policy: the one in force
    """
    match topic:
        case "state":
            yield from _of_state(event)
        case "positions":
            for user in event["users"]:
                yield "positions", user | {"user": user["id"], **_sender(event)}
        case "csi":
            yield from (("csi", row) for row in _of_csi(event))
        case "result":
            for name, value in event["values"].items():
                yield "results", {"policy": policy, "name": name, "value": value, **_sender(event)}
        case "command" if event["command"] == "mark":
            yield "marks", event
        case "command" | "hold":
            detail = json.dumps(event["slots"]) if event.get("slots") else event.get("name")
            yield "commands", {"command": event["command"], "detail": detail}
        case "truth":
            yield "truth", event


def _sender(event: Row) -> Row:
    return {"source": event.get("source"), "sender_t": event.get("t")}


def _of_state(state: Row) -> Iterator[tuple[str, Row]]:
    row = state | {"users": len(state["users"])}
    if combiner := state["combiner"]:
        row |= {"combiner": list(map(complex, combiner["re"], combiner["im"])), "combiner_mse": combiner["mse"]}
    yield "states", row
    for user in state["users"]:
        yield "users", user | {"user": user["id"]}
    if sent := state.get("transmit"):
        for user, re, im, offset_hz in zip(sent["users"], sent["re"], sent["im"], sent["offset_hz"], strict=True):
            yield "weights", {"user": user, "weight": complex(re, im), "offset_hz": offset_hz, "csi_t": sent["t"]}


def _of_csi(update: Csi) -> Iterator[Row]:
    """A row for each user. A whole table gives one for each user and slot."""
    shared = {"source": update.source, "sender_t": update.t, "noise_var": update.noise_var}
    if update.slots is None:
        parts = [([slot] * len(update.gain), update.gain[:, slot]) for slot in range(update.gain.shape[1])]
    else:
        measured = np.array([[slot is not None] for slot in update.slots])
        parts = [(update.slots, np.where(measured, update.gain, complex(math.nan, math.nan)))]  # type: ignore[list-item]
    for slots, gains in parts:
        for user, gain in zip(update.users, gains.T, strict=True):
            yield shared | {"user": user, "whole": update.slots is None, "slot": slots, "gain": gain}
