import numpy as np
import pandas as pd
import pytest
from helpers import ingested, triples
from scipy import sparse

from crowdgain import CrowdModel, InputError, read_votes
from crowdgain.models.simulation import noisy


@pytest.fixture
def matrix(rng):
    """Binary votes in which -1 abstains."""
    truth = rng.integers(2, size=150)
    votes = np.stack([noisy(truth, 0.85, 2, rng) for _ in range(5)], 1)
    return np.where(rng.random(votes.shape) < 0.5, votes, -1)


def stored(matrix):
    return sparse.coo_array((matrix[matrix >= 0], np.nonzero(matrix >= 0)), matrix.shape)


@pytest.mark.parametrize("form", [sparse.csr_matrix, sparse.csc_array, sparse.coo_matrix])
def test_each_stored_entry_is_a_vote_zeros_too(form, matrix):
    assert triples(read_votes(form(stored(matrix)))) == triples(read_votes(matrix))


def test_a_sparse_matrix_gives_the_posterior_of_the_dense_one(matrix, rng):
    features = rng.normal(size=(len(matrix), 3))
    expected = CrowdModel().fit(matrix, features).posterior_
    np.testing.assert_allclose(CrowdModel().fit(stored(matrix), features).posterior_, expected)


def test_a_sparse_matrix_is_never_made_dense():
    huge = sparse.coo_array(([0, 1, 1], ([0, 0, 99_999], [5, 10**9, 5])), (100_000, 2 * 10**9))
    assert read_votes(huge)["worker"].tolist() == ["5", "1000000000", "5"]


def test_a_sparse_matrix_without_zeros_says_that_they_may_be_lost(matrix):
    with pytest.warns(UserWarning, match="stores no 0"):
        read_votes(sparse.csr_matrix(matrix))


def test_only_votes_may_be_sparse(matrix):
    with pytest.raises(InputError, match="only votes may be sparse"):
        ingested(votes=matrix, items=stored(matrix))


def test_an_array_by_class_has_ticks_or_probabilities(matrix):
    one_hot = np.where(matrix[:, :, None] < 0, -1, np.eye(2)[matrix])
    assert triples(read_votes(one_hot)) == triples(read_votes(matrix))
    soft = np.array([[[0.25, 0.75], [np.nan, np.nan]]])
    assert read_votes(soft, classes=["a", "b"]).to_numpy().tolist() == [
        ["0", "0", "a", 0.25],
        ["0", "0", "b", 0.75],
    ]


@pytest.mark.parametrize(
    ("array", "options", "message"),
    [
        ([[[1, 1]]], {}, "row 0: .*--task multilabel"),
        ([[[1, 0], [1, -1]]], {"task": "multilabel"}, "row 0: expected 0 or 1"),
        ([[[1, 0]]], {"classes": ["a", "b", "c"]}, "3 classes"),
        ([[[0.2, 0.2]]], {}, "no distribution"),
    ],
)
def test_an_array_by_class_is_checked(array, options, message):
    with pytest.raises(InputError, match=message):
        read_votes(np.array(array), **options)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("one_class_each", [False, True])
def test_plus_and_minus_one_get_a_question_and_zero_and_one_do_not(one_class_each, matrix):
    if one_class_each:
        matrix = np.where(matrix == np.arange(5) % 2, matrix, -1)
    expected = read_votes(matrix)
    signs = np.choose(matrix + 1, [0, -1, 1])
    with pytest.raises(InputError, match="--abstain 0") as error:
        read_votes(signs)
    votes = read_votes(signs, **error.value.readings[0])
    pd.testing.assert_frame_equal(votes.replace({"label": {"-1": "0"}}), expected)


@pytest.mark.parametrize(("format", "role"), [("wide", "worker"), ("by-worker", "item")])
def test_a_field_of_the_path_may_stand_among_numbered_columns(format, role, tmp_path):
    (tmp_path / "1.csv").write_text("0,1,1\n1,1,0\n0,0,1\n")
    votes = read_votes(tmp_path / "1.csv", format=format, sources=["0", "path.1"])
    assert votes[role].value_counts().to_dict() == {"0": 3, "path.1": 3}


def test_a_few_abstentions_on_the_same_items_are_no_class(rng):
    truth = rng.integers(2, size=400)
    matrix = np.column_stack([noisy(truth, 0.7, 2, rng) for _ in range(30)])
    matrix[:3, :15] = -1
    assert len(read_votes(matrix)) == matrix.size - 45
