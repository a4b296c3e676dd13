"""Policies turn what is known of the users into slots."""

from collections.abc import Callable
from functools import partial

from pinchloop.controller.policies.adaptive import Adaptive
from pinchloop.controller.policies.base import Policy, Scene
from pinchloop.controller.policies.direct import OneSearch, Parked, Tiered
from pinchloop.controller.policies.preload import warm, warming

__all__ = ["PolicyMaker", "built_in", "warm", "warming"]

PolicyMaker = Callable[[Scene], Policy]


def built_in(name: str) -> PolicyMaker:
    named: dict[str, PolicyMaker] = {"adaptive": Adaptive, "tiered": Tiered, "parked": Parked}
    return named.get(name) or partial(OneSearch, method=name)
