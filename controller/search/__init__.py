"""The searches: one slot per waveguide, so that the sum's MSE is least. `rows` has their mathematics."""

from pinchloop.controller.search.calls import Solution, check_beam, search, solve
from pinchloop.controller.search.modelled import modelled_cas
from pinchloop.controller.search.ready import measure_rate, use_modelled_cas, warm, warming
from pinchloop.controller.search.work import cost

__all__ = [
    "Solution",
    "check_beam",
    "cost",
    "measure_rate",
    "modelled_cas",
    "search",
    "solve",
    "use_modelled_cas",
    "warm",
    "warming",
]
