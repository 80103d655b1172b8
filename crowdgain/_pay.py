from __future__ import annotations

from typing import Any

import pandas as pd

from crowdgain._options import config_of, tell
from crowdgain.tasks.payments import pay_workers, read_reports


def pay(
    forecasts: Any,
    mechanism: str = "multi-task",
    prior: Any = None,
    divergence: str = "kl",
    *,
    pairs: Any = None,
    items: Any = None,
    **options: Any,
) -> pd.DataFrame:
    """Score forecasters against each other, so that honest forecasts earn the most.

    `forecasts` has `item`, `worker` and one `p_<class>` a class, or hard votes. `mechanism` is
    `multi-task` or `single-task`. `pairs` maps workers to their peers, or is a table of `worker`
    and `peer`. `options` are `budget`, `minimum`, `scaling` and the options of `read_votes`.

    Returns a row a worker: `worker`, `score`, `standard_error`, `n_tasks`, `n_peers`, `status`,
    and with a budget `amount`.

    >>> forecasts = pd.DataFrame({"item": [1, 2, 3] * 2, "worker": ["a"] * 3 + ["b"] * 3,
    ...                           "p_rain": [0.7, 0.1, 0.5, 0.6, 0.2, 0.4]})
    >>> pay(forecasts, prior=[0.5, 0.5])["score"].round(6).tolist()
    [0.209668, 0.209668]
    """
    prior = [prior] if isinstance(prior, float | int) else prior
    config = config_of(mechanism=mechanism, prior=prior, divergence=divergence, **options)
    reports = read_reports(config, forecasts=forecasts, items=items, pairs=pairs)
    payments = pay_workers(reports, config)
    tell(reports.inputs.notes)
    return payments.table
