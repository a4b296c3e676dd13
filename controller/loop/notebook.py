"""What the lab measured and marked. State shows it, and no decision depends on it."""

from pinchloop.controller.inputs import limits
from pinchloop.controller.inputs.errors import InputError
from pinchloop.controller.messages.incoming import Result
from pinchloop.controller.messages.state import Mark, Tally


class Notebook:
    """Its attributes are replaced and never changed, so a state may hold them as they are."""

    def __init__(self) -> None:
        self.results: dict[str, Tally] = {}
        self.mark: Mark | None = None

    def add_result(self, result: Result) -> None:
        """Raises `InputError`, and changes nothing, if it brings too many names."""
        results = self.results.copy()
        for name, value in result["values"].items():
            so_far = results.get(name) or Tally(latest=0.0, count=0, sum=0.0)
            results[name] = Tally(latest=value, count=so_far["count"] + 1, sum=so_far["sum"] + value)
        if len(results) > limits.MAX_RESULTS:
            raise InputError(
                f"values: results would have {len(results)} names, and a run's limit is {limits.MAX_RESULTS}. "
                "Use the same names in every message."
            )
        self.results = results

    def add_mark(self, label: str, t: float) -> None:
        self.mark = Mark(t=t, label=label, count=self.mark["count"] + 1 if self.mark else 1)
