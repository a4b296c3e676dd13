"""Loads or compiles every kernel before the loop starts, so that the loop never does."""

from pinchloop.controller import policies, search


def warm() -> None:
    search.warm()
    policies.warm()
