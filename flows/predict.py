"""Label new data with a stored model. It needs Prefect only to reach a cluster."""

from crowdgain.flows.runtime.cluster import spread_over
from crowdgain.flows.runtime.flows import command_flow
from crowdgain.tasks.config import Config
from crowdgain.tasks.notes.display import as_text
from crowdgain.tasks.predict.file import predict_file


@command_flow("crowdgain-predict")
def predict_flow(model: str, config: Config) -> None:
    with spread_over(config.cluster) as cluster:
        lines = predict_file(model, config, cluster.store, cluster.spread)
    print(as_text(lines))
