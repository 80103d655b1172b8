from __future__ import annotations

from typing import Any

import pandas as pd

from crowdgain._options import TRAINING, config_of, tell, warn_of_unused
from crowdgain._types import Prior, Tables
from crowdgain.tasks.pay import pay_workers
from crowdgain.tasks.pay.reports import read_reports
from crowdgain.tasks.train.settings import settings_of


def pay(
    forecasts: Tables,
    mechanism: str = "multi-task",
    prior: Prior | float | None = None,
    divergence: str = "kl",
    *,
    pairs: Tables | dict[Any, Any] | None = None,
    items: Tables | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Score forecasters against each other, so that honest forecasts earn the most.

    `forecasts` has a row a forecast, with `item`, `worker` and one `p_<class>` a class, or it is
    hard votes, which `items` may give features for. `mechanism` is `multi-task` or `single-task`.
    `pairs` maps workers to their peers, or is a table of `worker` and `peer`. `options` are
    `budget`, `minimum`, `scaling` and the options of `read_votes`.

    Returns a row a worker: `worker`, `score`, `standard_error`, `n_tasks`, `n_peers`, `status`,
    and with a budget `amount`.

    >>> forecasts = pd.DataFrame({"item": [1, 2, 3] * 2, "worker": ["a"] * 3 + ["b"] * 3,
    ...                           "p_rain": [0.7, 0.1, 0.5, 0.6, 0.2, 0.4]})
    >>> pay(forecasts, prior=[0.5, 0.5])["score"].round(6).tolist()
    [0.209668, 0.209668]
    """
    prior = [prior] if isinstance(prior, float | int) else prior
    config = config_of(
        {"mechanism": mechanism, "prior": prior, "divergence": divergence, **options}
    )
    warn_of_unused(options, TRAINING | {"budget", "minimum", "scaling"}, "on pay")
    reports = read_reports(config.data(votes=forecasts, items=items), config.pay, pairs)
    settings = settings_of(config.model, config.objective, config.seed)
    payments = pay_workers(reports, config.pay, config.model, settings)
    tell(payments.notes)
    return payments.table
