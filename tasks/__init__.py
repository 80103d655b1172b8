"""The pipeline's steps as plain functions. Internal: the public names are in `crowdgain`."""
