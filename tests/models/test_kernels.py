import pytest
import torch

from crowdgain.models.kernels import by_class, log_softmax, softmax, sparse_product, top


@pytest.mark.parametrize("shape", [(3,), (7, 3), (2, 7, 3), (7, 40), (0, 3)])
def test_softmax_is_torchs(shape):
    logits = 30 * torch.randn(shape, generator=torch.Generator().manual_seed(0))
    torch.testing.assert_close(softmax(logits), logits.softmax(-1))
    torch.testing.assert_close(log_softmax(logits), logits.log_softmax(-1))


@pytest.mark.parametrize("shape", [(50, 3), (50, 15), (50, 40), (0, 3)])
def test_the_top_of_a_row_is_torchs_in_either_layout_and_in_a_tie(shape):
    table = torch.randint(3, shape, generator=torch.Generator().manual_seed(0)).float()
    assert torch.equal(by_class(table), table)
    for own in (table, by_class(table)):
        assert all(map(torch.equal, top(own), table.max(1)))


def test_the_sparse_product_has_the_right_gradient():
    starts, columns = torch.tensor([0, 2, 2, 5]), torch.tensor([0, 3, 1, 3, 3])
    values, table = torch.arange(5.0).double(), torch.arange(10.0).double().view(5, 2)
    product = lambda table: sparse_product(starts, columns, values, table)  # noqa: E731
    assert product(table).tolist() == [[6, 7], [0, 0], [46, 55]]
    assert torch.autograd.gradcheck(product, table.requires_grad_())
