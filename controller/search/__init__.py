"""The searches: one slot per waveguide, so that the sum's MSE is least. `rows` has their mathematics."""

from pinchloop.controller.search.calls import Solution, check_beam, measure_rate, search, solve, warm
from pinchloop.controller.search.work import cost

__all__ = ["Solution", "check_beam", "cost", "measure_rate", "search", "solve", "warm"]
