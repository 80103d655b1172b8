"""The mathematics, on tensors. Internal: the public names are in `crowdgain`.

Coming from the paper, read these in order:

    objectives/mig.py            MIG^f, with Table 1 in divergences.py and LSR-gain in scoring.py
    classifiers/classifier.py    h_A, from an item's features to a forecast of its class
    aggregators/aggregator.py    h_B, from its votes to a forecast of its class
    training/loop.py             the two trained by turns
    posterior.py                 the product h_A * h_B / p
    payments.py                  on paying for forecasts

`fits/` hedges that product and chooses the labels, `sources/` describes the workers and rules, and
`gold/` uses an audit.

Throughout, `log_ratio` is log(h_A / p): what the features add to an item's log posterior. It has
the shape (n_items, n_classes), and is zero for an item without features.
"""
