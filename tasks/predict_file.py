"""`crowdgain predict`: from a model's folder or URI and new data to one file of labels."""

from __future__ import annotations

from pathlib import Path
from tempfile import TemporaryDirectory

from crowdgain.models.settings import Spread, in_process
from crowdgain.tasks.config import Config
from crowdgain.tasks.display import as_text
from crowdgain.tasks.serving import apply_model, open_model
from crowdgain.tasks.writers import write_table


def predict_file(source: str, config: Config, spread: Spread = in_process) -> None:
    with TemporaryDirectory() as scratch:
        folder = Path(source)
        if source.startswith(("models:/", "runs:/")):
            from crowdgain.tasks.tracking import download_model

            folder = download_model(source, Path(scratch))
        model = open_model(folder, config.model.network)
    prediction = apply_model(model, config, spread)
    write_table(prediction.labels.tables(), config.out_path())
    written = f"{config.out}: labels for {len(prediction.labels.ids):,} items"
    print(as_text([*prediction.notes.lines(), ("Files", written)]))
