"""The last step: log a finished run to MLflow."""

from crowdgain.tasks.export import Staged
from crowdgain.tasks.track.models import log_model
from crowdgain.tasks.track.run import Run


def track(run: Run, staged: Staged) -> str:
    """Returns the logged model's URI."""
    model_uri = log_model(run, staged.folder / "model", staged.results)
    chosen = {f"chose.{name}": why for name, why in staged.results.model.fit.choices.items()}
    model_id = model_uri.removeprefix("models:/")
    run.log(chosen, staged.results.metrics, staged.results.gains, model_id=model_id)
    files = [staged.folder / name for name in staged.logged]
    run.log_files([path for path in files if path.exists()])
    return model_uri
