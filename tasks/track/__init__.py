"""The last step: log a finished run to MLflow."""

import json

from crowdgain.tasks.compare.ranking import MEASURES
from crowdgain.tasks.config.names import metric_names
from crowdgain.tasks.evaluate import Results
from crowdgain.tasks.evaluate.classes import f1_of_classes
from crowdgain.tasks.export import Staged
from crowdgain.tasks.export.outputs import is_logged
from crowdgain.tasks.publish import MANIFEST, files_in
from crowdgain.tasks.track.models import log_model
from crowdgain.tasks.track.run import Run

_MAX_CHARTED_CLASSES = 100
# MLflow plots the metric that was logged first, until someone chooses another.
_FIRST = (*MEASURES, "mean_confidence")


def track(run: Run, staged: Staged) -> str:
    """The run keeps all that `crowdgain promote` needs. Returns the logged model's URI."""
    results = staged.results
    model_uri = log_model(run, staged.folder / "model", results)
    metrics = {name: results.metrics[name] for name in _FIRST if name in results.metrics}
    metrics |= results.metrics | _class_metrics(results)
    run.log(metrics=metrics, gains=results.gains, model_id=model_uri.removeprefix("models:/"))
    names = files_in(staged.folder)
    if MANIFEST not in names:  # it is not published
        run.log_text(MANIFEST, json.dumps(staged.manifest | {"files": names}, indent=2))
    run.log_files(staged.folder, [name for name in names if is_logged(name)])
    return model_uri


def _class_metrics(results: Results) -> dict[str, float]:
    """The share of each of the largest classes, and its F1 as far as that is known."""
    table = results.classes
    columns = {"share": table["share"]}
    columns["audited_f1"] = 2 / (1 / table["precision"] + 1 / table["recall"])
    if results.inputs.truth is not None:
        columns["f1"] = f1_of_classes(results.trained, results.inputs.truth)
    largest = table["share"].nlargest(_MAX_CHARTED_CLASSES).index.sort_values()
    metrics: dict[str, float] = {}
    for group, values in columns.items():
        names = metric_names(group, list(table["label"][largest]))
        metrics |= zip(names, values[largest], strict=True)
    return metrics
