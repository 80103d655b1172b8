"""The first step: read and check everything that a run needs. It does not import torch.

    files -> tables -> (a query) -> a reading -> item, worker, label -> checks -> blocks of items

`pipeline.ingest` runs it.
"""
