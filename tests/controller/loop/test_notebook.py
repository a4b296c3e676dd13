import pytest

from pinchloop import InputError
from pinchloop.controller.loop.notebook import Notebook


def test_a_result_with_a_name_too_many_changes_nothing_and_no_result_changes_an_older_state():
    notebook = Notebook()
    notebook.add_result({"type": "result", "values": {str(n): 1.0 for n in range(256)}})
    shown = notebook.results
    with pytest.raises(InputError, match="limit is 256"):
        notebook.add_result({"type": "result", "values": {"0": 5.0, "new": 1.0}})
    notebook.add_result({"type": "result", "values": {"0": 2.0}})
    assert (shown["0"]["sum"], notebook.results["0"]) == (1.0, {"latest": 2.0, "count": 2, "sum": 3.0})
