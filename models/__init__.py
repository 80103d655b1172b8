"""The mathematics, on tensors and arrays. Internal: the public names are in `crowdgain`."""
