from hypothesis import given, settings
from hypothesis import strategies as st

from pinchloop.sim.traces.tables.table import Block

CELLS = st.sampled_from(["1", "", "a b", '"a"', '""', '"a,b"', '"a""b"', 'a"b"', '"a"b', '"a', 'a"', ' "a"', "#"])


@settings(max_examples=500, deadline=None, derandomize=True)
@given(st.lists(st.lists(CELLS, min_size=2, max_size=3), min_size=1, max_size=3), st.sampled_from([",", None]))
def test_a_block_split_at_one_stroke_has_the_cells_of_its_rows(rows, separator):
    block = Block(1, [(separator or " ").join(row) + "\r\n" for row in rows], iter([]), separator)
    if grid := block.grid():
        cells, stride = grid
        assert [cells[n : n + stride - 1] for n in range(0, len(cells), stride)] == [row for _, row in block.rows()]
