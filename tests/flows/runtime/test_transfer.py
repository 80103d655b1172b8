"""Large values never travel to Dask workers inside a message."""

import numpy as np
import torch

from crowdgain.flows.runtime.transfer import pack, unpack


def test_arrays_travel_as_paths(tmp_path):
    value = {"tensor": torch.rand(1000, 10), "array": np.arange(10**4)}
    message = pack(value, tmp_path)
    assert len(message) < 1000
    assert torch.equal(unpack(message)["tensor"], value["tensor"])
    assert np.array_equal(unpack(message)["array"], value["array"])
