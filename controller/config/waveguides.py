"""[waveguides]: where the slots are, spread evenly or surveyed."""

from functools import cached_property
from itertools import pairwise
from typing import Any, Self

import numpy as np
from pydantic import Field, model_validator

from pinchloop.controller.config.section import Coordinate, Index, Length, Section
from pinchloop.controller.inputs import limits


class Waveguides(Section):
    count: int = Field(default=4, ge=1, le=limits.MAX_WAVEGUIDES)
    length_m: Length = Field(default=30, gt=0)
    """Slots spread evenly over x in [0, length_m]."""
    span_m: Length = 10
    """Waveguides spread evenly over y in [-span_m/2, span_m/2]."""
    height_m: float = Field(default=3, ge=0.001, le=limits.MAX_COORDINATE_M)
    slots: int = Field(default=31, ge=1, le=limits.MAX_SLOTS)
    effective_index: float = Field(default=1.4, gt=0, le=100)
    loss_db_per_m: float = Field(default=0.08, ge=0, le=100)
    y_m: list[Coordinate] | None = None
    """Surveyed, in place of count and span_m."""
    slot_x_m: list[Coordinate] | list[list[Coordinate]] | None = None
    """Surveyed, in place of slots and length_m: one ascending list, or one per waveguide."""
    feed_x_m: Coordinate | list[Coordinate] = 0.0
    """One number, or one per waveguide."""
    disabled_slots: list[Index] | list[list[Index]] = Field(default=[])
    """Slots never to use: one list, or one per waveguide."""

    @cached_property
    def ys(self) -> list[float]:
        if self.y_m is not None:
            return self.y_m
        nested = self.slot_x_m and isinstance(self.slot_x_m[0], list) and "count" not in self.model_fields_set
        count = len(self.slot_x_m or ()) if nested else self.count
        return [0.0] if count == 1 else np.linspace(-self.span_m / 2, self.span_m / 2, count).tolist()

    @cached_property
    def xs(self) -> list[list[float]]:
        even = np.linspace(0, self.length_m, self.slots).tolist()
        return self.each("slot_x_m", even if self.slot_x_m is None else self.slot_x_m)

    def each(self, key: str, lists: list[Any]) -> list[list[Any]]:
        """One list per waveguide, from a key that gives either that or one for all."""
        if not lists or not isinstance(lists[0], list):
            return [lists] * len(self.ys)
        if len(lists) != len(self.ys):
            raise ValueError(f"{key} has {len(lists)} lists for {len(self.ys)} waveguides. Give one each")
        return lists

    @model_validator(mode="after")
    def _check_survey(self) -> Self:
        count = len(self.ys)
        if not 1 <= count <= limits.MAX_WAVEGUIDES:
            raise ValueError(f"has {count} waveguides. A rig has 1 to {limits.MAX_WAVEGUIDES}")
        if "count" in self.model_fields_set and self.count != count:
            raise ValueError(f"count is {self.count}, but y_m lists {count} waveguides. Leave count out")
        if isinstance(self.feed_x_m, list) and len(self.feed_x_m) != count:
            raise ValueError(f"feed_x_m has {len(self.feed_x_m)} values for {count} waveguides. Give one each")
        disabled = self.each("disabled_slots", self.disabled_slots)
        for m, (xs, off) in enumerate(zip(self.xs, disabled, strict=True)):
            if not 1 <= len(xs) <= limits.MAX_SLOTS:
                raise ValueError(f"slot_x_m lists {len(xs)} slots. A waveguide has 1 to {limits.MAX_SLOTS}")
            if any(a >= b for a, b in pairwise(xs)):
                raise ValueError(f"slot_x_m does not ascend on waveguide {m}. List each slot once, by x")
            if off and max(off) >= len(xs):
                raise ValueError(f"disabled_slots names slot {max(off)}. Waveguide {m} has 0 to {len(xs) - 1}")
            if len(set(off)) == len(xs):
                raise ValueError(f"disabled_slots leaves waveguide {m} no slot. Remove the waveguide instead")
        if "slots" in self.model_fields_set and self.slots != max(map(len, self.xs)):
            raise ValueError(f"slots is {self.slots}, but slot_x_m lists another number. Leave slots out")
        return self
