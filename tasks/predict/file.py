"""From a model's folder or URI and new data to one file of labels."""

from pathlib import Path
from tempfile import TemporaryDirectory

from crowdgain.models.settings import Spread, in_process
from crowdgain.tasks.config import Config
from crowdgain.tasks.disk_store import DiskStore
from crowdgain.tasks.export.tables import changed_ids_in_words, n_changed_ids, write_table
from crowdgain.tasks.model.storage import open_model
from crowdgain.tasks.notes import Notes
from crowdgain.tasks.notes.display import Lines
from crowdgain.tasks.predict import predict


def predict_file(
    source: str, config: Config, store: DiskStore | None, spread: Spread = in_process
) -> Lines:
    """Returns what to tell the user."""
    with TemporaryDirectory() as scratch:
        folder = Path(source)
        if source.startswith(("models:/", "runs:/")):
            from crowdgain.tasks.track.models import download_model

            folder = download_model(source, Path(scratch))
        model = open_model(folder, config.model.network)
    prediction = predict(model, config.data(), spread, store)
    out = config.out_path()
    write_table(prediction.all_labels.tables(), out)
    written = f"{out}: labels for {len(prediction.all_labels):,} items"
    notes = prediction.notes
    if out.suffix.lower() == ".csv":
        n_changed = sum(prediction.all_labels.each(lambda piece: n_changed_ids(piece.ids)))
        notes = notes.plus(Notes(warnings=changed_ids_in_words(n_changed, out.name)))
    return [*notes.lines(), ("Files", written)]
