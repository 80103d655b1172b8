"""The forms that take no memory for each item give what a plain tensor gives."""

import math

import torch
from helpers import votes_of
from hypothesis import given
from hypothesis import strategies as st

from crowdgain.models.blocks import rows_of
from crowdgain.models.columns import SparseColumn

NUMBERS = st.lists(st.integers(-1, 2), min_size=1, max_size=40).map(torch.tensor)


@given(NUMBERS, st.data())
def test_a_sparse_column_is_its_dense_one(dense, data):
    column = SparseColumn.of(dense)
    items = torch.tensor(data.draw(st.lists(st.integers(0, len(dense) - 1))), dtype=torch.int64)
    span = slice(*sorted(data.draw(st.tuples(*[st.integers(0, len(dense))] * 2))))
    assert torch.equal(column[items], dense[items])
    assert torch.equal(column[span], dense[span])
    assert torch.equal(column.without(items).dense(), dense.index_fill(0, items, -1))


@given(NUMBERS, st.integers(1, 6))
def test_choosing_rows_block_by_block_is_choosing_among_all(labels, number):
    votes = votes_of(labels[:, None], 3)
    spans = [slice(start, min(start + 3, len(labels))) for start in range(0, len(labels), 3)]
    vars(votes)["_blocks"] = [(span, votes.span(span)) for span in spans]
    voted = rows_of(labels >= 0)
    assert torch.equal(votes.rows_where(lambda block: block.per_item > 0, number), voted[::number])
    assert (votes.n_voted, votes.n_votes, votes.has_overlap) == (len(voted), len(voted), False)
    highest = votes.highest(number, lambda _, own: own.float().where(own >= 0, math.nan), labels)
    assert torch.equal(highest, voted[labels[voted].argsort(descending=True, stable=True)][:number])
