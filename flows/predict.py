"""Label new data with a stored model. It needs Prefect only to reach a cluster."""

from __future__ import annotations

from prefect import flow

from crowdgain.flows.runtime.cluster import spread_over
from crowdgain.tasks.config import Config
from crowdgain.tasks.display import as_text
from crowdgain.tasks.predict.file import predict_file


@flow(name="crowdgain-predict", persist_result=False)
def predict_flow(model: str, config: Config) -> None:
    with spread_over(config.cluster) as spread:
        lines = predict_file(model, config.model.network, config.data(), config.out_path(), spread)
    print(as_text(lines))
